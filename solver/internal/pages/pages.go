// Package pages makes large arrays cheaper to fill. The first write to each page of fresh memory traps into the kernel,
// and for a solver that passes over its arrays only a few times, that can be a third of all the time.
package pages

import "unsafe"

// leastBytes is the size under which an array is left alone.
const leastBytes = 4 << 20

// Make returns a zeroed array that is about to be filled, on large pages where the system offers them. With more than one
// thread, another has the pages mapped while the caller begins. The elements must hold no pointers.
func Make[T any](length, threads int) []T {
	array := make([]T, length)
	var element T
	if size := length * int(unsafe.Sizeof(element)); size >= leastBytes {
		prepare(unsafe.Slice((*byte)(unsafe.Pointer(&array[0])), size), threads > 1) //nolint:gosec // The same memory, as bytes.
	}
	return array
}
