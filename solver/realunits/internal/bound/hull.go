package bound

import "sort"

// hull holds the slots so far that can be the best for some block: a lower convex hull, whose positions and prices rise.
// A slot's position is the price of a byte held from the very beginning up to it.
type hull struct {
	offers []offer
	added  int
}

type offer struct{ position, price int64 }

func (h *hull) add(position, price int64) {
	for n := len(h.offers); n > 0; n-- {
		last := h.offers[n-1]
		if last.price < price {
			if last.position == position {
				return
			}
			if n == 1 {
				break
			}
			before := h.offers[n-2]
			if product(last.price-before.price, position-last.position).less(product(price-last.price, last.position-before.position)) {
				break
			}
		}
		h.offers = h.offers[:n-1]
	}
	h.offers = append(h.offers, offer{position, price})
}

// cheapest returns the least that a block pays for its busy time in one slot, and for its room from there to a position.
func (h *hull) cheapest(position, size, busy int64) wide {
	cost := func(i int) wide {
		return product(busy, h.offers[i].price).plus(product(size, position-h.offers[i].position))
	}
	return cost(sort.Search(len(h.offers)-1, func(i int) bool { return !cost(i + 1).less(cost(i)) }))
}
