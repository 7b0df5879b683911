// Package prometheus checks the metrics and the example alert rules with promtool, which must be
// on PATH:
//
//	go test -tags interop ./interop/prometheus
package prometheus
