package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/fault"
)

// fileSink appends JSON Lines to a file. A full file is renamed to the next of
// PATH.000001, PATH.000002 and so on. It opens the file for each batch, so
// another tool may also move it away.
type fileSink struct{ config.AuditSink }

func newFileSink(c config.AuditSink) (*fileSink, error) {
	s := &fileSink{c}
	if info, err := os.Stat(c.Path); err == nil && !info.Mode().IsRegular() {
		return nil, fault.Invalid("audit.sinks.path", `%s is not a regular file: name one, or use type = "stdout"`, c.Path)
	}
	if _, err := s.append(nil); err != nil {
		return nil, fault.Invalid("audit.sinks.path", "cannot be written: %w", err)
	}
	return s, nil
}

func (s *fileSink) Write(_ context.Context, records [][]byte) error {
	for {
		n, err := s.append(records)
		if records = records[n:]; err != nil || len(records) == 0 {
			return err
		}
		if err := s.rotate(); err != nil {
			return err
		}
	}
}

// append writes as many records as fit. An empty file takes one of any size.
func (s *fileSink) append(records [][]byte) (n int, err error) {
	if err := os.MkdirAll(filepath.Dir(s.Path), 0o700); err != nil {
		return 0, err
	}
	f, err := os.OpenFile(s.Path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	size, err := endWithWholeLine(f)
	if err != nil {
		return 0, err
	}
	for ; n < len(records) && (size == 0 || size+int64(len(records[n])) < int64(s.MaxSize)); n++ {
		size += int64(len(records[n])) + 1
	}
	if _, err := f.Write(jsonLines(records[:n])); err != nil {
		return 0, err
	}
	return n, f.Sync()
}

// endWithWholeLine removes the part of a record that a crash or a full disk
// left, which is about to be written again. It returns the file's size.
func endWithWholeLine(f *os.File) (int64, error) {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return 0, err
	}
	size, tail := info.Size(), make([]byte, 1)
	if _, err := f.ReadAt(tail, size-1); err != nil || tail[0] == '\n' {
		return size, err
	}
	tail = make([]byte, min(size, 2*maxRecordSize))
	if _, err := f.ReadAt(tail, size-int64(len(tail))); err != nil {
		return 0, err
	}
	torn, start := tail[bytes.LastIndexByte(tail, '\n')+1:], []byte(`{"seq":`)
	if !bytes.HasPrefix(torn, start[:min(len(start), len(torn))]) {
		// Something else wrote it, so it stays.
		_, err := f.WriteString("\n")
		return size + 1, err
	}
	size -= int64(len(torn))
	return size, os.Truncate(f.Name(), size)
}

func (s *fileSink) rotate() error {
	entries, err := os.ReadDir(filepath.Dir(s.Path))
	if err != nil {
		return err
	}
	numbers := []int{0}
	for _, entry := range entries {
		n, _ := strconv.Atoi(strings.TrimPrefix(entry.Name(), filepath.Base(s.Path)+"."))
		if n > 0 && entry.Name() == filepath.Base(s.rotated(n)) {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	next := numbers[len(numbers)-1] + 1
	if err := os.Rename(s.Path, s.rotated(next)); err != nil {
		return err
	}
	for numbers = append(numbers[1:], next); s.MaxFiles > 0 && len(numbers) > s.MaxFiles; numbers = numbers[1:] {
		if err := os.Remove(s.rotated(numbers[0])); err != nil {
			return err
		}
	}
	return nil
}

func (s *fileSink) rotated(n int) string { return fmt.Sprintf("%s.%06d", s.Path, n) }
