package record

// requestLog holds requests until their number is known, so that the final slice is allocated once, at its exact size.
//
// It is a sequence of codes in chunks that are never copied. A code c >= 0 is a request for block c. A code c < 0
// continues from the request before it: with n = ^c, there are n/2 more requests, each for the block n%2 higher.
// So the log is never longer than the trace, and far shorter for a trace of extents.
type requestLog struct {
	memory *memory
	full   [][]int32
	chunk  []int32

	last      int32 // The block of the last request.
	run, step int32 // The requests since the last code, and by how much each rose.
}

// extend adds a request if it continues the current run.
func (l *requestLog) extend(block int32) bool {
	step := block - l.last
	if uint32(step) > 1 || l.run > 0 && step != l.step {
		return false
	}
	l.last, l.step = block, step
	l.run++
	return true
}

// start adds a request that begins a run.
func (l *requestLog) start(block int32) error {
	if cap(l.chunk)-len(l.chunk) < 2 {
		size := min(max(256, 2*cap(l.chunk)), 1<<18)
		if err := l.memory.take(4 * int64(size)); err != nil {
			return err
		}
		l.full = append(l.full, l.chunk)
		l.chunk = make([]int32, 0, size)
	}
	if l.run > 0 {
		l.chunk = append(l.chunk, l.runCode())
	}
	l.chunk = append(l.chunk, block)
	l.last, l.run = block, 0
	return nil
}

func (l *requestLog) runCode() int32 { return ^(2*l.run + l.step) }

// expand returns the n requests of the log.
func (l *requestLog) expand(n int64) []int32 {
	requests := make([]int32, 0, n)
	var block int32 // As last is at first: a log may open with a run.
	for _, chunk := range append(l.full, l.chunk, []int32{l.runCode()}) {
		for _, code := range chunk {
			if code >= 0 {
				block = code
				requests = append(requests, block)
				continue
			}
			for range ^code / 2 {
				block += ^code & 1
				requests = append(requests, block)
			}
		}
	}
	return requests
}
