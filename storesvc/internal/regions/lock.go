package regions

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/internal/wire"
)

const daemonNote = ", the store daemon at "

// lock takes a lock and says who has it, or says who has it instead.
func (s *Server) lock(name, table string) (func(), error) {
	fsys, path := s.Dir.FS, s.path("."+name+".lock")
	holder := s.path("." + name + ".holder")
	unlock, err := fsys.Lock(path)
	if errors.Is(err, vfs.ErrLocked) {
		who, _ := vfs.ReadFile(fsys, holder)
		if len(who) == 0 {
			who = []byte("another process")
		}
		return nil, fault.Conflict.Errorf("table %s is open for writing in %.200s", table, who)
	} else if err != nil {
		return nil, err
	}
	host, _ := os.Hostname()
	who := fmt.Sprintf("process %d (%s) on %s", os.Getpid(), filepath.Base(os.Args[0]), host)
	if addr := s.Network.Self(); addr != "" {
		who += daemonNote + addr
	}
	// The note is a courtesy, and need not be durable.
	_ = fsys.Remove(holder)
	if w, err := fsys.Create(holder, false); err == nil {
		_, _ = w.Write([]byte(who))
		_ = w.Close()
	}
	return func() { _ = fsys.Remove(holder); unlock() }, nil
}

// lockRegion also keeps, in embedded mode, a user's whole table until Close: a
// second process should be refused at its first write, not at some later one.
func (s *Server) lockRegion(ctx context.Context, sl *slot) (err error) {
	switch r := sl.info; {
	case sl.unlock != nil:
	case s.borrows(sl):
		err = s.borrow(ctx, sl)
	default:
		if err = s.lockTable(r.Table); err == nil {
			sl.unlock, err = s.lock(dirName(r), r.Table)
		}
	}
	return err
}

func (s *Server) lockTable(table string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.embedded() || s.tables[table] != nil {
		return nil
	}
	unlock, err := s.lock(table, table)
	if err == nil {
		s.tables[table] = unlock
	}
	return err
}

// Every embedded process writes to the system tables, so each only borrows their
// regions. It gives one back after idleLoan without a write or after longestLoan,
// and then lets those that wait go first.
const (
	idleLoan, longestLoan = 50 * time.Millisecond, time.Second
	loanPoll, loanWait    = 5 * time.Millisecond, time.Minute
)

type loan struct {
	began, ended time.Time
	timer        *time.Timer
}

func (s *Server) borrows(sl *slot) bool { return s.embedded() && wire.IsSystem(sl.info.Table) }

func (s *Server) borrow(ctx context.Context, sl *slot) (err error) {
	start := time.Now()
	for pause := 4*loanPoll - time.Since(sl.loan.ended); ; pause = loanPoll {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(max(pause, 0)):
		}
		sl.unlock, err = s.lock(dirName(sl.info), sl.info.Table)
		if !errors.Is(err, fault.Conflict) || strings.Contains(err.Error(), daemonNote) || time.Since(start) > loanWait {
			return err
		}
	}
}

// beginLoan is called with the slot's lock held for writing.
func (s *Server) beginLoan(sl *slot) {
	region := sl.region
	region.Brief, sl.loan.began = true, time.Now()
	sl.loan.timer = time.AfterFunc(longestLoan, func() {
		sl.mu.Lock()
		defer sl.mu.Unlock()
		if sl.region == region && sl.split != nil {
			sl.loan.timer.Reset(idleLoan)
		} else if sl.region == region {
			s.shut(sl)
			sl.loan.ended = time.Now()
		}
	})
}

func (l *loan) renew() {
	if l.timer != nil {
		l.timer.Reset(min(idleLoan, longestLoan-time.Since(l.began)))
	}
}
