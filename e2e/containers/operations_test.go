package containers

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// This follows docs/operations.md, with the CLI.
func TestOperations(t *testing.T) {
	t.Parallel()
	c := newCluster(t, patient)
	l := c.startLoad(t)
	admin := c.admin()

	t.Log("replacing a store")
	c.create(t, c.declare(t, "store"))
	c.awaitWhole(t)
	old := l.victim("store")
	must(t)(admin.sluice("drain", old.ip.String()+":7700"))
	old.stop(t)
	l.finish()

	t.Log("repairing a file")
	var files []string
	for _, store := range c.of("store") {
		if store != old {
			found, _ := filepath.Glob(store.path("big", "epoch=1", "*.parquet"))
			files = append(files, found...)
		}
	}
	content, err := os.ReadFile(files[0])
	check(t, err)
	content[len(content)/2] ^= 1
	check(t, os.WriteFile(files[0], content, 0))
	if _, err := admin.sluice("verify", "big"); err == nil || !strings.Contains(err.Error(), filepath.Base(files[0])) {
		t.Fatalf("verify does not name the damaged %s: %v", files[0], err)
	}
	l.readAll()
	must(t)(admin.sluice("verify", "big", "--repair"))
	must(t)(admin.sluice("verify", "big"))

	t.Log("recovering the catalog")
	for _, d := range c.of("reneg") {
		d.kill(t)
	}
	for _, d := range c.of("reneg") {
		d.volume = c.newVolume(t)
		c.recreate(t, d)
	}
	c.awaitWhole(t)
	eventually(t, func() error {
		_, err := admin.sluice("recover")
		return err
	})
	l.awaitSound()
	l.readAll()
}
