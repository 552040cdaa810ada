package storage

import "context"

// LogEntry is a record on its way into the log.
type LogEntry struct {
	Stream string
	Record []byte
}

type logEntry struct{ LogEntry }

var logStreams = [...]string{}

// AppendLog stages a record.
func (tx *Tx) AppendLog(e LogEntry) error {
	tx.log = append(tx.log, logEntry{e})
	return nil
}

func (*Store) commitLog(context.Context, *Tx, []logEntry) error { return nil }

func (*Store) resealLog(context.Context, *Tx, string, uint64, int) (uint64, error) { return 0, nil }
