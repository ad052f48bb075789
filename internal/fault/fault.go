// Package fault gives errors a kind that survives wrapping and a gRPC hop, so
// that embedded and clustered callers see the same error.
package fault

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Kind is a class of error. errors.Is(err, kind) tests for it.
type Kind codes.Code

// The kinds, each carried by the gRPC code of the same value.
const (
	Invalid     = Kind(codes.InvalidArgument)
	NotFound    = Kind(codes.NotFound)
	Exists      = Kind(codes.AlreadyExists)
	Conflict    = Kind(codes.FailedPrecondition)
	Corrupt     = Kind(codes.DataLoss)
	Exhausted   = Kind(codes.ResourceExhausted)
	Aborted     = Kind(codes.Aborted)
	Unavailable = Kind(codes.Unavailable)
	// Unauthenticated is for a caller that is not known, and Denied for one that lacks a right.
	Unauthenticated = Kind(codes.Unauthenticated)
	Denied          = Kind(codes.PermissionDenied)
	// Moved says that the caller's map of a table is stale. It never reaches a user.
	Moved    = Kind(codes.OutOfRange)
	Canceled = Kind(codes.Canceled)
	Timeout  = Kind(codes.DeadlineExceeded)
	Unknown  = Kind(codes.Unknown)
)

func (k Kind) Error() string { return codes.Code(k).String() }

// Errorf formats an error of this kind; %w works as in fmt.Errorf.
func (k Kind) Errorf(format string, args ...any) error {
	return &kindError{k, fmt.Errorf(format, args...)}
}

type kindError struct {
	kind Kind
	err  error
}

func (e *kindError) Error() string { return e.err.Error() }
func (e *kindError) Unwrap() error { return e.err }

func (e *kindError) Is(target error) bool {
	return target == error(e.kind) ||
		e.kind == Canceled && target == context.Canceled ||
		e.kind == Timeout && target == context.DeadlineExceeded
}

// GRPCStatus lets grpc-go send the kind as the status code.
func (e *kindError) GRPCStatus() *status.Status {
	return status.New(codes.Code(e.kind), e.Error())
}

// KindOf classifies a non-nil error.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*kindError](err); ok {
		return e.kind
	}
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return Exhausted
	case errors.Is(err, context.Canceled):
		return Canceled
	case errors.Is(err, context.DeadlineExceeded):
		return Timeout
	}
	return Kind(status.Code(err))
}

// Flatten reduces err to what crosses a wire, its kind and its text, and drops
// the "rpc error: code = ..." prefix of an error that has crossed one.
func Flatten(err error) error {
	if err == nil {
		return nil
	}
	if s, ok := err.(interface{ GRPCStatus() *status.Status }); ok {
		return KindOf(err).Errorf("%s", s.GRPCStatus().Message())
	}
	return KindOf(err).Errorf("%s", err.Error())
}
