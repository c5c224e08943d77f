// Package browser tests the console in headless Chromium, by keyboard. It is a module of its
// own, so that users do not inherit the driver. To keep a picture of each step, give it a folder:
//
//	go test -C tests/browser . -screenshots /tmp/console
package browser
