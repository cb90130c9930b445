package pages

import "testing"

func TestAnArrayIsZeroedAndKeepsWhatIsWrittenAtOnce(t *testing.T) {
	for _, length := range []int{0, 5, leastBytes/4 - 1, leastBytes + 3} {
		array := Make[int32](length, 2)
		for i := range array {
			array[i] += int32(i)
		}
		for i := range length {
			if array[i] != int32(i) {
				t.Fatalf("element %d of %d is %d", i, length, array[i])
			}
		}
	}
}
