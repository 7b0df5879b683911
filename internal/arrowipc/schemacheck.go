package arrowipc

import (
	"errors"
	"fmt"

	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// schemaCheck visits everything that arrow-go will allocate for. Tables and strings can be shared,
// so a few hundred bytes can describe billions of fields: each visit is paid for.
type schemaCheck struct {
	credit   int64
	maxDepth int
}

// CheckSchema makes sure that a schema's frame is safe to give to arrow-go.
func CheckSchema(data []byte, limits Limits) error {
	var f frame
	if err := f.read(&bytesSource{data}); err != nil {
		return midFrame(err)
	}
	if f.kind != ipc.MessageSchema {
		return errMetadata
	}
	return checkSchema(f.header, limits)
}

func checkSchema(t table, limits Limits) error {
	if err := limits.Fit(int64(len(t.in.data))); err != nil {
		return err
	}
	check := schemaCheck{credit: 8*int64(len(t.in.data)) + 4096, maxDepth: limits.MaxDepth}
	check.metadata(t, schemaMetadata)
	return check.fields(t, schemaFields, 1)
}

func (c *schemaCheck) fields(parent table, slot, depth int) error {
	const (
		timestampKind, timestampZone = 10, 1
		unionKind, unionCodes        = 14, 1
	)
	for i := 0; i < parent.count(slot) && c.credit >= 0; i++ {
		if depth > c.maxDepth {
			return fmt.Errorf("a column is nested at least %d levels deep, over the limit of %d (max-depth)", depth, c.maxDepth)
		}
		field := parent.element(slot, i)
		c.credit -= 64 + int64(len(field.vector(fieldName, 1)))
		c.metadata(field, fieldMetadata)
		switch field.scalar(fieldTypeKind, 1) {
		case timestampKind:
			c.credit -= int64(len(field.child(fieldType).vector(timestampZone, 1)))
		case unionKind:
			c.credit -= int64(len(field.child(fieldType).vector(unionCodes, 4)))
		}
		if err := c.fields(field, fieldChildren, depth+1); err != nil {
			return err
		}
	}
	if parent.in.broken {
		return errMetadata
	}
	if c.credit < 0 {
		return errors.New("damaged Arrow schema: it describes far more than its size can hold")
	}
	return nil
}

func (c *schemaCheck) metadata(owner table, slot int) {
	for i := 0; i < owner.count(slot) && c.credit >= 0; i++ {
		pair := owner.element(slot, i)
		c.credit -= 32 + int64(len(pair.vector(0, 1))+len(pair.vector(1, 1)))
	}
}
