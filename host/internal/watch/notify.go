package watch

import (
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/fsnotify/fsnotify"
)

// notifier turns the system's events about some files into one signal. It
// watches folders, because a watch on a file is lost when the file is replaced.
type notifier struct {
	changed chan struct{}
	// system is nil where there are no notifications to be had.
	system *fsnotify.Watcher
	tried  bool
	done   sync.WaitGroup

	mu sync.Mutex
	// names holds, for each followed path, itself and what it links to.
	names map[string][]string
}

func newNotifier() *notifier {
	return &notifier{changed: make(chan struct{}, 1), names: map[string][]string{}}
}

func (n *notifier) follow(path string) {
	if !n.tried {
		n.tried = true
		if system, err := fsnotify.NewWatcher(); err == nil {
			n.system = system
			n.done.Go(n.relay)
		}
	}
	if n.system == nil {
		return
	}
	names := []string{filepath.Clean(path), resolve(path)}
	n.mu.Lock()
	old := n.names[path]
	n.names[path] = names
	n.mu.Unlock()
	for _, name := range names {
		_ = n.system.Add(filepath.Dir(name)) // a folder that cannot be watched is still polled
	}
	n.release(old)
}

func (n *notifier) forget(path string) {
	n.mu.Lock()
	old := n.names[path]
	delete(n.names, path)
	n.mu.Unlock()
	n.release(old)
}

// release stops watching the folders of names that no followed file needs.
func (n *notifier) release(names []string) {
	for _, name := range names {
		dir := filepath.Dir(name)
		if !n.any(func(followed string) bool { return filepath.Dir(followed) == dir }) {
			_ = n.system.Remove(dir) // fails for a folder that is gone
		}
	}
}

func (n *notifier) any(match func(name string) bool) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, names := range n.names {
		if slices.ContainsFunc(names, match) {
			return true
		}
	}
	return false
}

func (n *notifier) relay() {
	for {
		select {
		case event, open := <-n.system.Events:
			if !open {
				return
			}
			// Kubernetes swaps a whole ConfigMap by renaming the link "..data".
			swap := strings.HasPrefix(filepath.Base(event.Name), "..")
			if !swap && !n.any(func(name string) bool { return name == event.Name }) {
				continue
			}
		case _, open := <-n.system.Errors: // events were lost
			if !open {
				return
			}
		}
		select {
		case n.changed <- struct{}{}:
		default:
		}
	}
}

func (n *notifier) close() {
	if n.system != nil {
		_ = n.system.Close() // nothing is left to lose
		n.done.Wait()
	}
}

// resolve returns the path without symlinks, as far as it exists.
func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		return filepath.Join(dir, filepath.Base(path))
	}
	return filepath.Clean(path)
}
