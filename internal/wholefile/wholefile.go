// Package wholefile writes a file so that its name never shows half of it.
package wholefile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write calls write with a new file beside path, and renames it to path if all goes well.
// Otherwise whatever was at path stays. A device or a pipe is written directly.
func Write(path string, write func(io.Writer) error) error {
	existing, err := os.Stat(path)
	if err == nil && !existing.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return cannotWrite(path, err)
		}
		return firstOf(write(file), file.Close())
	}
	target := path
	if linked, err := filepath.EvalSymlinks(path); err == nil {
		target = linked
	}
	partial := filepath.Join(filepath.Dir(target), ".klproj-"+rand.Text()[:10]+".partial")
	file, err := os.OpenFile(partial, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return cannotWrite(path, err)
	}
	defer os.Remove(partial) // nothing is there after the rename
	defer file.Close()
	if existing != nil {
		// Some file systems have no permissions to keep.
		_ = file.Chmod(existing.Mode().Perm())
	}
	if err := write(file); err != nil {
		if fault := new(fs.PathError); errors.As(err, &fault) && fault.Path == partial {
			return cannotWrite(path, fault)
		}
		return err
	}
	if err := firstOf(file.Sync(), file.Close()); err != nil {
		return cannotWrite(path, err)
	}
	return cannotWrite(path, os.Rename(partial, target))
}

func firstOf(err, later error) error {
	if err != nil {
		return err
	}
	return later
}

// cannotWrite names the file that the user asked for, not the temporary one.
func cannotWrite(path string, err error) error {
	if err == nil {
		return nil
	}
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}
