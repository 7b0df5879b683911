// Package browser tests the live page and the report in Chromium, which must be on PATH:
//
//	go test -tags interop ./interop/browser
//
// With -screenshots DIR it also saves each view, in light and dark and on a narrow screen.
package browser
