// Package queue is a priority queue of numbered things, without the interface calls of container/heap.
package queue

// Item is a thing with its priority.
type Item struct {
	Key int64
	ID  int32
}

func (a Item) before(b Item) bool { return a.Key < b.Key || a.Key == b.Key && a.ID < b.ID }

// Min is a binary heap whose element 0 has the least key, and among equal keys the least id. The zero value is empty.
type Min []Item

// Push adds an item.
func (q *Min) Push(key int64, id int32) {
	item := Item{key, id}
	h := append(*q, item)
	i := len(h) - 1
	for ; i > 0 && item.before(h[(i-1)/2]); i = (i - 1) / 2 {
		h[i] = h[(i-1)/2]
	}
	h[i] = item
	*q = h
}

// Pop removes and returns the first item.
func (q *Min) Pop() Item {
	h := *q
	first, last := h[0], h[len(h)-1]
	h = h[:len(h)-1]
	*q = h
	if len(h) == 0 {
		return first
	}
	i := 0
	for child := 1; child < len(h); child = 2*i + 1 {
		if child+1 < len(h) && h[child+1].before(h[child]) {
			child++
		}
		if !h[child].before(last) {
			break
		}
		h[i], i = h[child], child
	}
	h[i] = last
	return first
}
