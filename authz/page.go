package authz

import (
	"cmp"
	"fmt"
	"strconv"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
)

// Page asks for part of a list. The zero Page is the first 100 items.
type Page struct {
	// After is the Next of the page before.
	After string
	// Size is at most 1,000.
	Size int
}

// List is one page of items.
type List[T any] struct {
	Items []T `json:"items"`
	// Next is "" on the last page, and otherwise the After of the next one.
	Next string `json:"next,omitempty"`
}

// paged fetches one item more than the page holds, to learn whether more follow.
func paged[T any](page Page, key func(T) string, fetch func(size int32) ([]T, error)) (List[T], error) {
	size := cmp.Or(page.Size, defaultPageSize)
	if size < 0 {
		return List[T]{}, fmt.Errorf("%w: a page cannot have %d items", ErrInvalid, size)
	}
	if size > maxPageSize {
		return List[T]{}, fmt.Errorf("%w: a page of %d items; the limit is %d", ErrTooLarge, size, maxPageSize)
	}
	items, err := fetch(int32(size) + 1)
	if err != nil {
		return List[T]{}, err
	}
	if len(items) > size {
		return List[T]{Items: items[:size], Next: key(items[size-1])}, nil
	}
	return List[T]{Items: append([]T{}, items...)}, nil
}

// pagedByID is paged for lists whose key is a number.
func pagedByID[T any](page Page, id func(T) int64, fetch func(after *int64, size int32) ([]T, error)) (List[T], error) {
	var after *int64
	if page.After != "" {
		parsed, err := strconv.ParseInt(page.After, 10, 64)
		if err != nil {
			return List[T]{}, fmt.Errorf("%w: %q is not the Next of a page of this list", ErrInvalid, page.After)
		}
		after = &parsed
	}
	return paged(page,
		func(item T) string { return strconv.FormatInt(id(item), 10) },
		func(size int32) ([]T, error) { return fetch(after, size) })
}

func itself(key string) string { return key }

// convert turns the result of a generated query into this package's types.
func convert[Row, T any](rows []Row, err error, item func(Row) T) ([]T, error) {
	if err != nil {
		return nil, err
	}
	items := make([]T, len(rows))
	for i, row := range rows {
		items[i] = item(row)
	}
	return items, nil
}
