package cli

import (
	"runtime/debug"
	"strings"
	"testing"
)

func TestVersionOfEachKindOfBuild(t *testing.T) {
	const commit = "0123456789abcdef0123456789abcdef01234567"
	clone := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{{Key: "vcs.revision", Value: commit}, {Key: "vcs.modified", Value: modified}}
	}
	for _, test := range []struct {
		stamp    string
		settings []debug.BuildSetting
		want     string
	}{
		{"v1.2.3", clone("false"), "sluice v1.2.3\ncommit   " + commit + "\n"},
		{"v1.2.3+dirty", clone("true"), "sluice v1.2.3+dirty\ncommit   " + commit + ", modified\n"},
		{"v1.2.3", nil, "sluice v1.2.3\ncommit   not recorded\n"},
		{"v0.0.0-20260102030405-0123456789ab", nil, "sluice v0.0.0-20260102030405-0123456789ab\ncommit   0123456789ab\n"},
		{"v1.2.4-0.20260102030405-0123456789ab", nil, "sluice v1.2.4-0.20260102030405-0123456789ab\ncommit   0123456789ab\n"},
		{"(devel)", nil, "sluice devel\ncommit   not recorded\n"},
	} {
		info := &debug.BuildInfo{Main: debug.Module{Version: test.stamp}, Settings: test.settings}
		if got := describe(info).String(); !strings.HasPrefix(got, test.want) {
			t.Errorf("%s is described as\n%swant\n%s", test.stamp, got, test.want)
		}
	}
}
