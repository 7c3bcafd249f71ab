//go:build !linux

package rig

import (
	"context"
	"errors"
)

func (*Rig) startNodes(context.Context, []string, []string) (*Server, error) {
	return nil, errors.New("--nodes needs Linux")
}
