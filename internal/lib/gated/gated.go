// Package gated lets the gates of two transports share one router.
package gated

import "net/http"

// Handler marks a handler that checks the rules of its own requests.
type Handler struct{ http.Handler }
