package containers

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	builderLabel = "sluice.e2e.builder"
	certificates = "/etc/ssl/certs/ca-certificates.crt"
)

const builderEnv = "PATH=/usr/local/go/bin GOPATH=/go GOCACHE=/cache GOTMPDIR=/cache GOPROXY=off GOTOOLCHAIN=local"

// goTool runs go with the Dockerfile's settings, so that what it compiles serves the build in there.
func goTool(ctx context.Context, args ...string) ([]string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Env = repoRoot, append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false")
	out, err := output(cmd)
	return strings.FieldsFunc(out, func(r rune) bool { return r == '\n' }), err
}

// foreignFiles lists the sources of the binary that are not Sluice's own.
func foreignFiles(ctx context.Context) ([]string, error) {
	format := `{{if or .Standard (not .Module.Main)}}`
	for _, kind := range []string{"GoFiles", "SFiles", "HFiles", "SysoFiles", "EmbedFiles"} {
		format += `{{range .` + kind + `}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}`
	}
	return goTool(ctx, "list", "-deps", "-f="+format+"{{end}}", "./cmd/sluice")
}

// builderName changes with the toolchain and with what is used of the modules.
func builderName(ctx context.Context) (string, error) {
	version, err := goTool(ctx, "version")
	files, unlisted := foreignFiles(ctx)
	modules, unread := os.ReadFile(filepath.Join(repoRoot, "go.mod"))
	return fmt.Sprintf("sluice-e2e-builder:%.6x", sha256.Sum256(fmt.Append(modules, version, files, builderEnv))), errors.Join(err, unlisted, unread)
}

// buildImage builds the real Dockerfile with no network, and copies its binary to dir.
func buildImage(ctx context.Context, builder, dir string) error {
	began := time.Now()
	if _, absent := docker("image", "inspect", builder); absent != nil {
		if err := importBuilder(ctx, builder); err != nil {
			return fmt.Errorf("making the builder image: %w", err)
		}
	}
	if _, err := output(exec.CommandContext(ctx, "docker", "build", "--network=none", "--force-rm", "--build-arg=BUILDER="+builder, "--tag="+run, repoRoot)); err != nil {
		return err
	}
	id, err := docker("create", "--label="+runLabel(), run)
	if err == nil {
		_, err = docker("cp", id+":/usr/local/bin/sluice", dir)
	}
	fmt.Printf("built the image in %v\n", time.Since(began).Round(time.Second))
	return err
}

// removeImage leaves the layers of the last hour's builds, which make the next one quick.
func removeImage() {
	_, _ = docker("rmi", run, run+":compose")
	_, _ = docker("image", "prune", "--force", "--filter=label="+builderLabel, "--filter=until=1h")
}

// importBuilder replaces the builders of earlier runs.
func importBuilder(ctx context.Context, name string) error {
	files, err := builderFiles(ctx)
	if err != nil {
		return err
	}
	if old, _ := docker("images", "--format={{.Repository}}:{{.Tag}}", "sluice-e2e-builder"); old != "" {
		_, _ = docker(append([]string{"rmi"}, strings.Fields(old)...)...)
	}
	r, w := io.Pipe()
	defer r.Close()
	go func() { w.CloseWithError(archive(w, files)) }()
	cmd := exec.CommandContext(ctx, "docker", "import", "--change=ENV "+builderEnv, "--change=LABEL "+builderLabel+"=1", "-", name)
	cmd.Stdin = r
	_, err = output(cmd)
	return err
}

// builderFiles maps paths in the builder to those here: the toolchain, the modules and
// the compiled packages. It takes only what the build reads, since each step walks every file.
func builderFiles(ctx context.Context) (map[string]string, error) {
	env, err := goTool(ctx, "env", "GOROOT", "GOMODCACHE", "GOCACHE")
	if err != nil {
		return nil, err
	}
	root, modules, cache := env[0], env[1], env[2]
	files, inside := map[string]string{certificates: certificates}, strings.NewReplacer(modules, "/go/pkg/mod", cache, "/cache", root, "/usr/local/go")

	paths, err := foreignFiles(ctx)
	compiled, uncompiled := compiledFiles(ctx, cache)
	required, unfetched := goTool(ctx, "mod", "download", "-json")
	graph, unread := graphFiles(modules)
	if err := errors.Join(err, uncompiled, unread, unfetched); err != nil {
		return nil, err
	}
	for decoder := json.NewDecoder(strings.NewReader(strings.Join(required, ""))); decoder.More(); {
		var m struct{ Info, Zip, Dir string }
		if err := decoder.Decode(&m); err != nil {
			return nil, err
		}
		// `go mod download` is content if the archive and the directory are there.
		files[inside.Replace(m.Zip)], files[inside.Replace(m.Dir)+"/.keep"] = os.DevNull, os.DevNull
		own, _ := filepath.Glob(m.Dir + "/go.mod")
		paths = append(append(paths, own...), m.Info, m.Zip+"hash")
	}
	for _, pattern := range []string{"VERSION", "go.env", "bin/go", "pkg/tool/*/*", "pkg/include/*", "src/go.mod", "src/vendor/modules.txt", "src/runtime/cgo/*.h"} {
		found, _ := filepath.Glob(filepath.Join(root, pattern))
		paths = append(paths, found...)
	}
	for _, path := range slices.Concat(paths, compiled, graph) {
		files[inside.Replace(path)] = path
	}
	return files, nil
}

// graphFiles returns the go.mod files of the module graph that are in the module cache.
func graphFiles(modules string) (paths []string, _ error) {
	sums, err := os.ReadFile(filepath.Join(repoRoot, "go.sum"))
	for _, match := range regexp.MustCompile(`(?m)^(\S+) (\S+)/go\.mod `).FindAllStringSubmatch(string(sums), -1) {
		escaped := strings.ToLower(regexp.MustCompile(`[A-Z]`).ReplaceAllString(match[1]+"/@v/"+match[2], "!$0"))
		found, _ := filepath.Glob(filepath.Join(modules, "cache", "download", escaped+".mod"))
		paths = append(paths, found...)
	}
	return paths, err
}

// compiledFiles returns the build cache's entries for the binary's packages. If
// the cache's layout changes, the build in the image only becomes slower.
func compiledFiles(ctx context.Context, cache string) ([]string, error) {
	paths, err := goTool(ctx, "list", "-deps", "-export", "-f={{.Export}}", "./cmd/sluice")
	if err != nil {
		return nil, err
	}
	outputs := map[string]bool{}
	for _, path := range paths {
		outputs[strings.TrimSuffix(filepath.Base(path), "-d")] = true
	}
	actions, err := filepath.Glob(filepath.Join(cache, "*", "*-a"))
	for _, path := range actions {
		entry, _ := os.ReadFile(path) // "v1 ACTION OUTPUT SIZE TIME"
		if fields := strings.Fields(string(entry)); len(fields) > 2 && outputs[fields[2]] {
			paths = append(paths, path)
		}
	}
	return paths, err
}

func archive(w io.Writer, files map[string]string) error {
	// Go touches the entries of its cache that look old, which would copy them into a new layer.
	tw, never := tar.NewWriter(w), time.Now().AddDate(10, 0, 0)
	for name, path := range files {
		content, err := os.ReadFile(path)
		if err == nil {
			err = tw.WriteHeader(&tar.Header{Name: name[1:], Mode: 0o755, ModTime: never, Size: int64(len(content))})
		}
		if err == nil {
			_, err = tw.Write(content)
		}
		if err != nil {
			return err
		}
	}
	return tw.Close()
}
