package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// pairLines returns n lines of about 400 bytes, in order of key. Their values are small, medium and large.
func pairLines(prefix string, n int) []string {
	out := make([]string, n)
	for i := range out {
		repeats := []int{1, 1, 1, 2, 2, 2, 30, 300}[i%8]
		out[i] = fmt.Sprintf("%s%06d\t%s", prefix, i, strings.Repeat(fmt.Sprintf("%s%07d.", prefix, i), repeats))
	}
	return out
}

// shuffledText mixes lines up, so that every batch reaches every region.
func shuffledText(pairs []string) string {
	var text strings.Builder
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(len(pairs)) {
		text.WriteString(pairs[i] + "\n")
	}
	return text.String()
}

func (s site) importPairs(t *testing.T, pairs []string, flags ...string) {
	t.Helper()
	s.run(t, append([]string{"kv", "import", "notes", tempFile(t, "pairs.tsv", []byte(shuffledText(pairs)))}, flags...)...)
}

func (s site) mustScan(t *testing.T, want []string, flags ...string) {
	t.Helper()
	r := s.try(t, append([]string{"kv", "scan", "notes"}, flags...)...)
	got := lines(r.ok(t))
	if sameRows(t, r.command, got, want); !slices.IsSorted(got) {
		t.Errorf("%s: the keys are out of order", r.command)
	}
}

// endlessImport is fed pairs over and over, and so is always in mid-write. It
// is returned once its first batch can be read.
func endlessImport(t *testing.T, s site, pairs []string, flags ...string) *process {
	t.Helper()
	cmd, text := s.command(append([]string{"kv", "import", "notes", "-"}, flags...)...), shuffledText(pairs)
	pipe, err := cmd.StdinPipe()
	check(t, err)
	p := start(t, cmd)
	go func() {
		for err := error(nil); err == nil; {
			_, err = io.WriteString(pipe, text)
		}
	}()
	key, _, _ := strings.Cut(text, "\t")
	eventually(t, func() error {
		if p.mustBeRunning(t); s.try(t, "kv", "get", "notes", key).status != 0 {
			return fmt.Errorf("%v has not stored %s", p, key)
		}
		return nil
	})
	return p
}

// mustHavePart requires that the keys with a prefix are some of those sent, with their values, and include all of least.
func (s site) mustHavePart(t *testing.T, prefix string, least, sent []string) {
	t.Helper()
	got := lines(s.run(t, "kv", "scan", "notes", "--prefix", prefix))
	for _, c := range []struct {
		fault     string
		some, all []string
	}{{"was never sent", got, sent}, {"is lost", least, got}} {
		for _, line := range c.some {
			if _, found := slices.BinarySearch(c.all, line); !found {
				t.Fatalf("%.60q %s", line, c.fault)
			}
		}
	}
}

func TestTablesThroughDaemons(t *testing.T) {
	c := startCluster(t, clusterOptions{storeFlags: []string{"--memory", smallMemory}})
	want := pairLines("a", 16000)
	c.importPairs(t, want)
	if tables := decodeJSON[[]client.TableInfo](t, c.run(t, "kv", "ls", "--json")); len(tables) != 1 || tables[0].VolumeCount != 3 {
		t.Fatalf("the tables are %+v, want one on all three stores", tables)
	}
	// Any daemon's address will do.
	other := site{addr: c.daemon("shuffle").addr}
	other.run(t, "kv", "put", "notes", "a000007", "changed")
	other.run(t, "kv", "del", "notes", "a000000", "a015999")
	want[7] = "a000007\tchanged"
	c.mustScan(t, want[3000:13001], "--from", "a003000", "--to", "a013000")
	c.mustScan(t, want[1:12001], "--limit", "12000")
	c.try(t, "kv", "get", "notes", "a000000").fails(t, "no key")
	want = want[1:15999]
	c.mustScan(t, want)

	t.Run("grpcurl", func(t *testing.T) { mustReadByGrpcurl(t, c.addr, want) })

	sent := pairLines("b", 8000)
	for i := range sent { // spread over all regions, so that the import meets any store's death
		sent[i] = fmt.Sprintf("a%06d+%s", 2*i, sent[i])
	}
	importer, victim := endlessImport(t, c.site, sent), c.daemon("store")
	seen := lines(c.run(t, "kv", "scan", "notes"))
	victim.stop(t, syscall.SIGKILL)
	all := slices.Sorted(slices.Values(slices.Concat(want, sent)))
	c.mustHavePart(t, "a", slices.Concat(want, seen), all)
	c.importPairs(t, sent)
	importer.mustBeRunning(t)

	// The third store lacks what the other two shared.
	second := c.daemons[slices.Index(c.daemons, victim)+1]
	second.stop(t, syscall.SIGKILL)
	importer.wait(t).fails(t, "stored")
	c.try(t, "kv", "scan", "notes").fails(t, "no copy of region") // rather than a partial answer

	victim.start(t)
	second.start(t)
	c.awaitReady(t)
	c.mustScan(t, all)
	eventually(t, func() error {
		if table := decodeJSON[[]client.TableInfo](t, c.run(t, "kv", "ls", "--json"))[0]; table.Replicas != 2 {
			return fmt.Errorf("the table is %+v", table)
		}
		return nil
	})

	for _, path := range glob(t, victim.dir, "_tables", "*.notes", "*.range") {
		_ = os.Truncate(path, 10) // unless it has just been merged away
	}
	c.try(t, "kv", "verify", "notes").fails(t, "--repair mends it")
	c.run(t, "kv", "verify", "notes", "--repair")
	second.stop(t, syscall.SIGTERM)
	c.mustScan(t, all)
}

func mustReadByGrpcurl(t *testing.T, addr string, pairs []string) {
	// JSON has bytes in base64, for encoding/json as for protobuf.
	request := func(fields map[string]any) string {
		fields["table"] = "notes"
		text, err := json.Marshal(fields)
		check(t, err)
		return string(text)
	}
	out := grpcurl(t, addr, "sluice.v1.TableService/Get", request(map[string]any{"key": []byte("a000007")}))
	if got := decodeJSON[struct{ Value []byte }](t, out); string(got.Value) != "changed" {
		t.Errorf("Get answers %s", out)
	}
	var got []string
	scan := request(map[string]any{"from": []byte("a000002"), "limit": 12000})
	for _, message := range grpcurlStream[struct{ Pairs []client.Pair }](t, addr, "sluice.v1.TableService/Scan", scan) {
		for _, p := range message.Pairs {
			got = append(got, fmt.Sprintf("%s\t%s", p.Key, p.Value))
		}
	}
	sameRows(t, "grpcurl's Scan", got, pairs[1:12001])
}

func TestKilledImport(t *testing.T) {
	s, memory := embedded(t), []string{"--memory", smallMemory}
	want, sent := pairLines("a", 8000), pairLines("b", 12000)
	s.importPairs(t, want, memory...)
	importer := endlessImport(t, s, sent, memory...)

	holder := fmt.Sprintf("open for writing in process %d ", importer.cmd.Process.Pid)
	s.try(t, "kv", "put", "notes", "a000000", "intruder").fails(t, holder)
	s.try(t, "kv", "drop", "notes").fails(t, holder)
	s.run(t, "kv", "put", "other", "k", "v")
	seen := lines(s.run(t, "kv", "scan", "notes", "--prefix", "b"))

	importer.stop(t, syscall.SIGKILL)
	s.mustScan(t, want, "--prefix", "a")
	s.mustHavePart(t, "b", seen, sent)
	// The lock went with its process.
	s.importPairs(t, sent, memory...)
	s.mustScan(t, slices.Concat(want, sent))
}
