package vod

// timeline is a priority queue of values by a key, least first. Equal keys leave in a fixed but unspecified order.
type timeline[T any] []entry[T]

type entry[T any] struct {
	key   float64
	value T
}

func (q *timeline[T]) Len() int           { return len(*q) }
func (q *timeline[T]) Less(i, j int) bool { return (*q)[i].key < (*q)[j].key }
func (q *timeline[T]) Swap(i, j int)      { (*q)[i], (*q)[j] = (*q)[j], (*q)[i] }
func (q *timeline[T]) Push(x any)         { *q = append(*q, x.(entry[T])) }

// Pop drops the last entry. Callers read the least entry, at index 0, before they pop it.
func (q *timeline[T]) Pop() any {
	*q = (*q)[:len(*q)-1]
	return nil
}
