package pgtest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

// Cluster is one PostgreSQL server with a data directory of its own.
type Cluster struct {
	bin      string
	dir      string
	port     int
	password string
	settings []string
	owner    owner

	databases atomic.Int64

	janitor  *exec.Cmd
	lifeline io.Closer
}

// Start makes a cluster for this test alone, as durable as a real one.
func Start(t testing.TB) *Cluster {
	t.Helper()
	c, err := newCluster(needPrograms(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.remove)
	return c
}

// Stop ends the server as a crash would: no checkpoint, no goodbye to clients.
func (c *Cluster) Stop(t testing.TB) {
	t.Helper()
	if err := c.run("pg_ctl", "stop", "--mode=immediate"); err != nil {
		t.Fatal(err)
	}
}

// Resume starts a stopped server on its old port, and waits until it answers.
func (c *Cluster) Resume(t testing.TB) {
	t.Helper()
	if err := c.start(); err != nil {
		t.Fatal(err)
	}
}

func newCluster(bin string, settings ...string) (*Cluster, error) {
	who, err := findOwner()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "cortex-pgtest-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{bin: bin, dir: dir, password: rand.Text(), settings: settings, owner: who}
	if err := c.hireJanitor(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	if err := c.initialize(); err != nil {
		c.remove()
		return nil, err
	}
	return c, nil
}

// hireJanitor starts a shell that removes the cluster once its input closes.
// The kernel closes it however the test ends, by panic or SIGKILL too.
func (c *Cluster) hireJanitor() (err error) {
	const script = `read -r _; "$1" stop --mode=immediate; cd /; rm -rf "$2"`
	c.janitor = c.command("/bin/sh", "-c", script, "janitor", filepath.Join(c.bin, "pg_ctl"), c.dir)
	if err := c.owner.give(c.dir); err != nil {
		return err
	}
	if c.lifeline, err = c.janitor.StdinPipe(); err != nil {
		return err
	}
	return c.janitor.Start()
}

func (c *Cluster) remove() {
	_ = c.lifeline.Close()
	_ = c.janitor.Wait()
}

func (c *Cluster) initialize() error {
	passwordFile := filepath.Join(c.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(c.password), 0o600); err != nil {
		return err
	}
	if err := c.owner.give(passwordFile); err != nil {
		return err
	}
	err := c.run("initdb", "--username=cortex", "--auth=password", "--pwfile="+passwordFile,
		"--encoding=UTF8", "--locale=C", "--no-sync")
	if err != nil {
		return err
	}
	// Another process may take the port between our look and the server's bind.
	for range 5 {
		if c.port, err = freePort(); err != nil {
			return err
		}
		if err = c.start(); err == nil {
			break
		}
	}
	return err
}

// freePort looks below the range from which kernels serve port 0 and outgoing
// connections, so that nothing takes the port while the server is stopped.
func freePort() (port int, err error) {
	for range 50 {
		var b [2]byte
		_, _ = rand.Read(b[:])
		port = 15000 + (int(b[0])<<8|int(b[1]))%15000
		var l net.Listener
		if l, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			return port, l.Close()
		}
	}
	return 0, err
}

func (c *Cluster) start() error {
	settings := append([]string{
		"listen_addresses=127.0.0.1", fmt.Sprintf("port=%d", c.port), "unix_socket_directories=",
		"max_connections=200", "dynamic_shared_memory_type=mmap",
	}, c.settings...)
	logFile := filepath.Join(c.dir, "log")
	err := c.run("pg_ctl", "start", "--timeout=120", "--log="+logFile, "--options=-c "+strings.Join(settings, " -c "))
	if err != nil {
		log, _ := os.ReadFile(logFile)
		return fmt.Errorf("%w\n%s", err, log)
	}
	return nil
}

func (c *Cluster) run(program string, args ...string) error {
	if out, err := c.command(filepath.Join(c.bin, program), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w\n%s", program, args[0], err, out)
	}
	return nil
}

func (c *Cluster) command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	cmd.Dir = c.dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C", "PGDATA=" + filepath.Join(c.dir, "data")}
	cmd.SysProcAttr = c.owner.attributes()
	return cmd
}
