package storage

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/cortex-host/cortex/internal/fault"
)

// spooled passes what produce writes on to w, without ever making it wait for w.
func spooled(ctx context.Context, dir string, w io.Writer, produce func(context.Context, io.Writer) error) error {
	file, err := newScratch(dir)
	if err != nil {
		return err
	}
	defer file.Close()
	s := &spool{file: file.File}
	s.changed.L = &s.mu

	var producer sync.WaitGroup
	defer producer.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	producer.Go(func() { s.end(produce(ctx, s)) })
	_, err = io.CopyBuffer(w, s, make([]byte, 256<<10))
	return err
}

// spool is a pipe with a file for its buffer. The file starts over whenever
// the reader catches up, so it stays small unless the reader is slow.
type spool struct {
	file *os.File

	mu            sync.Mutex
	changed       sync.Cond
	read, written int64
	// err is io.EOF after a good end.
	err error
}

func (s *spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.read == s.written {
		s.read, s.written = 0, 0
	}
	n, err := s.file.WriteAt(p, s.written)
	s.written += int64(n)
	s.changed.Signal()
	if err != nil {
		return n, fault.New(fault.ResourceExhausted, "no room for the part of the backup that the client has not read yet: %w", err)
	}
	return n, nil
}

func (s *spool) end(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err = err; err == nil {
		s.err = io.EOF
	} else {
		// On a full disk the store needs the room more than a doomed backup does.
		s.read, s.written = 0, 0
		_ = s.file.Truncate(0)
	}
	s.changed.Signal()
}

func (s *spool) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.read == s.written {
		if s.err != nil {
			return 0, s.err
		}
		s.changed.Wait()
	}
	n, err := s.file.ReadAt(p[:min(int64(len(p)), s.written-s.read)], s.read)
	s.read += int64(n)
	return n, err
}

// scratchFile is a temporary file. Where an open file can lose its name, not
// even a kill leaves it behind.
type scratchFile struct {
	*os.File
	named bool
}

// newScratch prefers the data directory, since the system's may be in memory.
func newScratch(dir string) (*scratchFile, error) {
	f, err := os.CreateTemp(dir, "cortex-spool-")
	if err != nil {
		f, err = os.CreateTemp("", "cortex-spool-")
	}
	if err != nil {
		return nil, fault.New(fault.FailedPrecondition, "cannot make a temporary file: %w", err)
	}
	return &scratchFile{f, os.Remove(f.Name()) != nil}, nil
}

func (f *scratchFile) Close() error {
	err := f.File.Close()
	if f.named {
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}
