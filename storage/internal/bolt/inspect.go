package bolt

import (
	"errors"
	"os"
)

// inspect looks for damage that would make bbolt panic where nothing can
// recover: when it opens a file for writing that was not closed cleanly, it
// walks every page on a goroutine of its own.
func inspect(path string) error {
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return nil //nolint:nilerr // Opening it will create it, or say what is wrong.
	}
	var d DB
	if err := d.open(path, Options{ReadOnly: true}, 0); err != nil {
		return err
	}
	btx, err := d.db.Begin(false)
	if err == nil {
		t := &tx{btx: btx, inFile: true}
		err = t.run(t.walk)
	}
	return errors.Join(err, d.db.Close())
}

func (t *tx) walk() error {
	if t.btx.Bucket(journalBucket) == nil {
		return nil
	}
	top := t.btx.Cursor()
	for name, _ := top.First(); name != nil; name, _ = top.Next() {
		c := t.btx.Bucket(name).Cursor()
		key, _ := c.First()
		for key != nil {
			key, _ = c.Next()
		}
	}
	return nil
}
