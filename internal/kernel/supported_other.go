//go:build !amd64 || purego

package kernel

// supported lists what this processor can run, fastest first.
func supported() []*routines { return []*routines{portable} }
