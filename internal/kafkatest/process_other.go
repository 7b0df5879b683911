//go:build interop && !linux

package kafkatest

import "os/exec"

// EndWithTests does nothing here: only Linux can tie a process's life to its parent's.
func EndWithTests(*exec.Cmd) {}
