package monitor

// ring keeps the newest items, up to a limit.
type ring[T any] struct {
	limit  int
	items  []T
	oldest int
}

func (r *ring[T]) add(item T) {
	if len(r.items) < r.limit {
		r.items = append(r.items, item)
		return
	}
	r.items[r.oldest] = item
	r.oldest = (r.oldest + 1) % r.limit
}

// newest returns the last item added, or nil.
func (r *ring[T]) newest() *T {
	if len(r.items) == 0 {
		return nil
	}
	return &r.items[(r.oldest+len(r.items)-1)%len(r.items)]
}

// list returns a copy, oldest first.
func (r *ring[T]) list() []T {
	list := make([]T, 0, len(r.items))
	return append(append(list, r.items[r.oldest:]...), r.items[:r.oldest]...)
}

func (r *ring[T]) clear() {
	r.items, r.oldest = nil, 0
}
