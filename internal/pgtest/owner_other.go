//go:build !unix

package pgtest

import (
	"errors"
	"syscall"
)

type owner struct{}

func findOwner() (owner, error) { return owner{}, errors.New("test clusters need a Unix shell") }

func (owner) give(string) error { return nil }

func (owner) attributes() *syscall.SysProcAttr { return nil }
