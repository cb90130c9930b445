package bound

import "math/bits"

// wide is a signed integer of 128 bits.
type wide struct {
	high int64
	low  uint64
}

// product returns a*b. Neither may be negative.
func product(a, b int64) wide {
	high, low := bits.Mul64(uint64(a), uint64(b))
	return wide{int64(high), low}
}

func (a wide) plus(b wide) wide {
	low, carry := bits.Add64(a.low, b.low, 0)
	return wide{a.high + b.high + int64(carry), low}
}

func (a wide) minus(b wide) wide {
	low, borrow := bits.Sub64(a.low, b.low, 0)
	return wide{a.high - b.high - int64(borrow), low}
}

func (a wide) less(b wide) bool { return a.high < b.high || a.high == b.high && a.low < b.low }

func (a wide) min(b wide) wide {
	if b.less(a) {
		return b
	}
	return a
}

// over returns a/divisor rounded up, or 0 if a is negative. The quotient must fit.
func (a wide) over(divisor int64) int64 {
	if a.high < 0 {
		return 0
	}
	whole, rest := bits.Div64(uint64(a.high), a.low, uint64(divisor))
	return int64(whole + min(rest, 1))
}
