//go:build interop

package kafkatest

import (
	"os/exec"
	"syscall"
)

// EndWithTests has the system kill cmd if the test binary dies first, as it does on a timeout.
func EndWithTests(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
