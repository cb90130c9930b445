package effort

// Both runs two functions, at the same time if more than one thread is allowed. A panic in either reaches the caller.
func Both(threads int, first, second func()) {
	if threads < 2 {
		first()
		second()
		return
	}
	failure := make(chan any, 1)
	go func() {
		defer func() { failure <- recover() }()
		first()
	}()
	defer func() {
		if cause := <-failure; cause != nil {
			panic(cause)
		}
	}()
	second()
}
