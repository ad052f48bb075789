//go:build !linux

package capture

import (
	"context"

	"github.com/sluicedb/sluice/internal/fault"
)

// Run fails: capture needs Linux.
func Run(context.Context, Config) (status int, err error) {
	return 0, fault.Invalid.Errorf("capture works only on Linux")
}
