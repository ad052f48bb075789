//go:build ignore

// The shim that `sluice run` preloads:
//
//     cc -O2 -shared -fPIC -o shim.so shim.c -ldl
//
// Every open is first made for real, so that its errors, its permissions and
// the meaning of its path are the C library's own. If the file matches, its
// descriptor goes to Sluice's keeper process and a pipe takes its place. Writes
// are not intercepted. A call that a pipe cannot serve is put to the keeper,
// which answers it or hands the real file back.
//
// There is no state but the settings, so threads, fork, exec and dup need no care.

#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

// The protocol, which internal/capture/protocol.go mirrors. A request and its
// reply each travel with at most one descriptor.
enum { VERSION = 1, PIPE_MODE = 01600 };
enum { OP_OPEN, OP_SEEK, OP_TRUNCATE, OP_PLACE, OP_READ };
struct request {
	int32_t version, op;
	int64_t arg, offset;
};

// NEXT is the definition that this library hides.
#define NEXT(name) ({ \
	static void *cached; \
	void *found = __atomic_load_n(&cached, __ATOMIC_RELAXED); \
	if (!found) __atomic_store_n(&cached, found = dlsym(RTLD_NEXT, #name), __ATOMIC_RELAXED); \
	(__typeof__(&name))found; \
})

static const char *keeper, *globs;

// The settings are copied, since a program may clear its environment.
__attribute__((constructor)) static void configure(void) {
	const char *k = getenv("SLUICE_SHIM_SOCKET"), *g = getenv("SLUICE_SHIM_GLOBS");
	if (k && g && strlen(k) < 100 && (keeper = strdup(k))) globs = strdup(g);
}

// matches tries each glob, one a line, on as many of the path's last components as it has.
static int matches(const char *path) {
	for (const char *g = globs; *g;) {
		size_t n = strcspn(g, "\n");
		char glob[n + 1];
		memcpy(glob, g, n);
		glob[n] = 0;
		int slashes = 0;
		for (size_t i = 0; i < n; i++) slashes += glob[i] == '/';
		const char *tail = path + strlen(path);
		while (tail > path && (tail[-1] != '/' || slashes-- > 0)) tail--;
		if (fnmatch(glob, tail, FNM_PATHNAME) == 0) return 1;
		g += n + (g[n] != 0);
	}
	return 0;
}

static int dial(void) {
	struct sockaddr_un addr = {.sun_family = AF_UNIX}; // abstract
	size_t n = strlen(keeper);
	memcpy(addr.sun_path + 1, keeper, n);
	int s = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0), failed;
	if (s < 0) return -1;
	do failed = connect(s, (struct sockaddr *)&addr, offsetof(struct sockaddr_un, sun_path) + 1 + n);
	while (failed && errno == EINTR);
	// On another node anyone could have taken the name.
	struct ucred peer;
	socklen_t size = sizeof peer;
	if (!failed && getsockopt(s, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 && peer.uid == geteuid()) return s;
	close(s);
	return -1;
}

enum { UNREACHED = -3, REPLACED = -2, REFUSED = -1 };

// ask sends fd to the keeper. If a descriptor comes back it takes fd's place.
// Otherwise the result is the keeper's number: a position, or REFUSED.
static int64_t ask(int fd, int op, int64_t arg, int64_t offset) {
	int s = dial();
	if (s < 0) return UNREACHED;
	struct request request = {VERSION, op, arg, offset};
	union {
		struct cmsghdr header;
		char space[CMSG_SPACE(sizeof(int))];
	} control = {.header = {.cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
	memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
	struct iovec data = {&request, sizeof request};
	struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
	int64_t reply;
	ssize_t n;
	do n = sendmsg(s, &message, MSG_NOSIGNAL);
	while (n < 0 && errno == EINTR);
	data = (struct iovec){&reply, sizeof reply};
	if (n > 0) {
		do n = recvmsg(s, &message, MSG_CMSG_CLOEXEC);
		while (n < 0 && errno == EINTR);
	}
	close(s);
	if (n != sizeof reply) return UNREACHED;
	if (message.msg_controllen < CMSG_LEN(sizeof(int))) return message.msg_flags & MSG_CTRUNC ? UNREACHED : reply;
	int other, failed;
	memcpy(&other, CMSG_DATA(&control.header), sizeof other);
	do failed = dup3(other, fd, fcntl(fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0) < 0;
	while (failed && errno == EINTR);
	close(other);
	return failed ? UNREACHED : REPLACED;
}

// opened captures a file that has just been opened, if it is wanted. The path
// is tried as it was given and as the kernel resolved it.
static int opened(int fd, const char *path, int flags) {
	if (fd < 0 || !globs) return fd;
	int saved = errno;
	char link[32], resolved[PATH_MAX];
	struct stat st;
	if ((flags & O_ACCMODE) == O_RDONLY) {
		// The keeper may have yet to write what the program is about to read.
		if (path && matches(path) && fstat(fd, &st) == 0 && S_ISREG(st.st_mode)) ask(fd, OP_READ, 0, 0);
	} else if (fstat(fd, &st) == 0 && S_ISREG(st.st_mode) && st.st_nlink > 0) {
		snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
		ssize_t n = readlink(link, resolved, sizeof resolved - 1);
		resolved[n < 0 ? 0 : n] = 0;
		if ((matches(resolved) || (path && matches(path))) && ask(fd, OP_OPEN, flags, 0) == UNREACHED)
			dprintf(2, "sluice: %s is written as an ordinary file and NOT indexed: `sluice run` has ended, or is on another node or another user's\n", resolved);
	}
	errno = saved;
	return fd;
}

static FILE *streamed(FILE *f, const char *path, const char *mode) {
	if (f && mode[0] != 'r') opened(fileno(f), path, O_WRONLY | (mode[0] == 'a' ? O_APPEND : O_TRUNC));
	else if (f) opened(fileno(f), path, strchr(mode, '+') ? O_RDWR : O_RDONLY);
	return f;
}

#define MODE(flags) ({ \
	mode_t mode = 0; \
	if ((flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE) { \
		va_list rest; \
		va_start(rest, flags); \
		mode = va_arg(rest, mode_t); \
		va_end(rest); \
	} \
	mode; \
})

// The names with two underscores are what _FORTIFY_SOURCE turns calls into.
#define OPENS(bits) \
	int open##bits(const char *path, int flags, ...) { return opened(NEXT(open##bits)(path, flags, MODE(flags)), path, flags); } \
	int openat##bits(int dir, const char *path, int flags, ...) { return opened(NEXT(openat##bits)(dir, path, flags, MODE(flags)), path, flags); } \
	int __open##bits##_2(const char *path, int flags) { return opened(NEXT(__open##bits##_2)(path, flags), path, flags); } \
	int __openat##bits##_2(int dir, const char *path, int flags) { return opened(NEXT(__openat##bits##_2)(dir, path, flags), path, flags); } \
	int creat##bits(const char *path, mode_t mode) { return opened(NEXT(creat##bits)(path, mode), path, O_WRONLY | O_TRUNC); } \
	FILE *fopen##bits(const char *path, const char *mode) { return streamed(NEXT(fopen##bits)(path, mode), path, mode); } \
	FILE *freopen##bits(const char *path, const char *mode, FILE *f) { return streamed(NEXT(freopen##bits)(path, mode, f), path, mode); }

// captured knows the keeper's pipes by their mode.
static int captured(int fd) {
	int saved = errno;
	struct stat st;
	int yes = globs && fstat(fd, &st) == 0 && st.st_mode == (S_IFIFO | PIPE_MODE);
	errno = saved;
	return yes;
}

// consult returns a position if the keeper has answered the call. Otherwise it
// is to be made for real, and fd may have become the real file meanwhile.
static int64_t consult(int fd, int op, int whence, int64_t offset) {
	if (!captured(fd)) return REFUSED;
	int saved = errno;
	int64_t position = ask(fd, op, whence, offset);
	errno = saved;
	return position;
}

static int64_t consult_stream(FILE *f, int whence, int64_t offset) {
	int saved = errno, fd = fileno(f);
	errno = saved;
	return captured(fd) && fflush(f) == 0 ? consult(fd, OP_SEEK, whence, offset) : REFUSED;
}

// RETRIED spares other files any cost: the keeper is asked only after a failure.
#define RETRIED(call, op, whence, offset, answer) ({ \
	int64_t result = call, position; \
	if (result < 0 && (errno == ESPIPE || errno == EINVAL)) { \
		position = consult(fd, op, whence, offset); \
		result = position >= 0 ? answer : position == REPLACED ? call : result; \
	} \
	result; \
})

#define SEEKS(bits) \
	off_t lseek##bits(int fd, off_t to, int whence) { return RETRIED(NEXT(lseek##bits)(fd, to, whence), OP_SEEK, whence, to, position); } \
	int ftruncate##bits(int fd, off_t to) { return RETRIED(NEXT(ftruncate##bits)(fd, to), OP_TRUNCATE, 0, to, 0); } \
	ssize_t pwrite##bits(int fd, const void *p, size_t n, off_t at) { return RETRIED(NEXT(pwrite##bits)(fd, p, n, at), OP_PLACE, 0, 0, -1); } \
	ssize_t pwritev##bits(int fd, const struct iovec *v, int n, off_t at) { return RETRIED(NEXT(pwritev##bits)(fd, v, n, at), OP_PLACE, 0, 0, -1); } \
	ssize_t pread##bits(int fd, void *p, size_t n, off_t at) { return RETRIED(NEXT(pread##bits)(fd, p, n, at), OP_PLACE, 0, 0, -1); } \
	int fallocate##bits(int fd, int how, off_t at, off_t n) { \
		if (how == FALLOC_FL_KEEP_SIZE && captured(fd)) return 0; /* only a hint */ \
		return RETRIED(NEXT(fallocate##bits)(fd, how, at, n), OP_PLACE, 0, 0, -1); \
	} \
	int posix_fallocate##bits(int fd, off_t at, off_t n) { return consult(fd, OP_PLACE, 0, 0), NEXT(posix_fallocate##bits)(fd, at, n); } \
	int fseeko##bits(FILE *f, off_t to, int whence) { return consult_stream(f, whence, to) >= 0 ? 0 : NEXT(fseeko##bits)(f, to, whence); } \
	off_t ftello##bits(FILE *f) { int64_t at = consult_stream(f, SEEK_CUR, 0); return at >= 0 ? at : NEXT(ftello##bits)(f); } \
	int fgetpos##bits(FILE *f, fpos##bits##_t *at) { return reclaim(f), NEXT(fgetpos##bits)(f, at); }

// reclaim gets the real file back, for fgetpos, whose result is good only for seeking to.
static void reclaim(FILE *f) { consult_stream(f, SEEK_SET, -1); }

OPENS()
SEEKS()
#ifdef __GLIBC__
OPENS(64)
SEEKS(64)
#endif

int fseek(FILE *f, long to, int whence) { return consult_stream(f, whence, to) >= 0 ? 0 : NEXT(fseek)(f, to, whence); }

long ftell(FILE *f) {
	int64_t at = consult_stream(f, SEEK_CUR, 0);
	return at >= 0 ? at : NEXT(ftell)(f);
}

void rewind(FILE *f) {
	if (consult_stream(f, SEEK_SET, 0) < 0) NEXT(rewind)(f);
}

// What is written becomes durable when its epoch commits.
int fsync(int fd) { return NEXT(fsync)(fd) == 0 || captured(fd) ? 0 : -1; }
int fdatasync(int fd) { return NEXT(fdatasync)(fd) == 0 || captured(fd) ? 0 : -1; }
