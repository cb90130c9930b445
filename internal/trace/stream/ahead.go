package stream

import "io"

const (
	aheadBuffers = 8
	aheadBytes   = aheadBuffers * HeadSize
)

// ahead lets a decompressor run on a goroutine of its own, some buffers in front of its reader.
//
// Only the computing moves there. Whatever else the decompressor does, such as reading its input, it hands to the reader's
// goroutine, which does it once it has used up all the content made before. So those calls come in the same order, and
// at the same points of the content, as they would without the overlap; and a pipe that stalls never holds up a Close.
type ahead struct {
	content io.Reader

	events  chan event // Nil until start.
	spare   chan []byte
	replies chan struct{}
	stop    chan struct{}
	current event
	unread  []byte
}

// event is either a call for the reader's goroutine to make, or the result of one read of the content.
type event struct {
	call func()
	data []byte
	err  error
}

// delegate makes a call on the reader's goroutine. It reports false, and leaves it out, if the reader has closed.
func (a *ahead) delegate(call func()) bool {
	if a.events == nil {
		call()
		return true
	}
	a.events <- event{call: call}
	select {
	case <-a.replies:
		return true
	case <-a.stop:
		return false
	}
}

// delegated is a reader whose reads are delegated.
type delegated struct {
	a *ahead
	r io.Reader
}

func (d delegated) Read(p []byte) (n int, err error) {
	if !d.a.delegate(func() { n, err = d.r.Read(p) }) {
		return 0, io.ErrClosedPipe
	}
	return n, err
}

func (a *ahead) start() {
	// There is room for every buffer, a call and a panic, so that a send never blocks.
	a.events, a.spare = make(chan event, aheadBuffers+2), make(chan []byte, aheadBuffers)
	a.replies, a.stop = make(chan struct{}), make(chan struct{})
	for range aheadBuffers {
		a.spare <- make([]byte, HeadSize)
	}
	go a.produce()
}

func (a *ahead) produce() {
	defer close(a.events)
	defer func() {
		if cause := recover(); cause != nil {
			a.events <- event{call: func() { panic(cause) }}
		}
	}()
	for {
		select {
		case <-a.stop:
			return
		case buffer := <-a.spare:
			n, err := a.content.Read(buffer[:HeadSize])
			if a.events <- (event{data: buffer[:n], err: err}); err != nil {
				return
			}
		}
	}
}

func (a *ahead) Read(p []byte) (int, error) {
	if a.events == nil {
		return a.content.Read(p)
	}
	for len(a.unread) == 0 {
		if a.current.err != nil {
			return 0, a.current.err
		}
		if a.current.data != nil {
			a.spare <- a.current.data
		}
		if a.current = <-a.events; a.current.call != nil {
			a.current.call()
			a.replies <- struct{}{}
		}
		a.unread = a.current.data
	}
	n := copy(p, a.unread)
	a.unread = a.unread[n:]
	return n, nil
}

// close ends the goroutine, if there is one, and waits for that.
func (a *ahead) close() {
	if a.events != nil {
		close(a.stop)
		for range a.events { //nolint:revive // Only its end matters.
		}
	}
}
