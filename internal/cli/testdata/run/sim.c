// A simulation that does what its arguments say, each VERB or VERB=ARG, to one
// file at a time. Any call that fails ends it with status 99.

#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static FILE *stream;
static int fd = -1;
static char *verb, *arg;

static void must(int ok) {
	if (ok) return;
	perror(verb);
	_exit(99);
}

static int is(const char *name) { return strcmp(verb, name) == 0; }

static int open_file(void) {
	const int flags = O_WRONLY | O_CREAT | O_TRUNC;
	volatile int unknown = O_WRONLY; // so that fortified builds call __open_2
	FILE *f = NULL;
	int n = -1;
	if (is("open")) n = open(arg, flags, 0640);
	else if (is("open64")) n = open64(arg, flags, 0640);
	else if (is("openat")) n = openat(open(".", O_RDONLY), arg, flags, 0640);
	else if (is("openat64")) n = openat64(AT_FDCWD, arg, flags, 0640);
	else if (is("open_2")) n = mknod(arg, 0640, 0) ? -1 : open(arg, unknown);
	else if (is("open64_2")) n = mknod(arg, 0640, 0) ? -1 : open64(arg, unknown);
	else if (is("openat_2")) n = mknod(arg, 0640, 0) ? -1 : openat(AT_FDCWD, arg, unknown);
	else if (is("openat64_2")) n = mknod(arg, 0640, 0) ? -1 : openat64(AT_FDCWD, arg, unknown);
	else if (is("rdwr")) n = open(arg, O_RDWR | O_CREAT, 0640);
	else if (is("creat")) n = creat(arg, 0640);
	else if (is("creat64")) n = creat64(arg, 0640);
	else if (is("fopen")) f = fopen(arg, "w");
	else if (is("fopen64")) f = fopen64(arg, "w+b");
	else if (is("freopen")) f = freopen(arg, "w", fopen("/dev/null", "w"));
	else if (is("freopen64")) f = freopen64(arg, "w", fopen("/dev/null", "w"));
	else if (is("append")) f = fopen(arg, "a");
	else return 0;
	stream = f;
	fd = f ? fileno(f) : n;
	must(fd >= 0);
	return 1;
}

// put writes the content of a file that the test has made.
static void put(void) {
	char buffer[3000];
	int from = open(arg, O_RDONLY);
	must(from >= 0);
	for (ssize_t n; (n = read(from, buffer, sizeof buffer)) > 0;)
		must((stream ? (ssize_t)fwrite(buffer, 1, n, stream) : write(fd, buffer, n)) == n);
	close(from);
}

int main(int argc, char **argv) {
	for (int i = 1; i < argc; i++) {
		verb = strdup(argv[i]);
		if ((arg = strchr(verb, '='))) *arg++ = 0;
		char c;
		struct stat st;
		if (open_file()) continue;
		else if (is("put")) put();
		else if (is("flush")) must(fflush(NULL) == 0);
		else if (is("close")) must((stream ? fclose(stream) : close(fd)) == 0);
		else if (is("sync")) must(fsync(fd) == 0 && fdatasync(fd) == 0);
		else if (is("at")) must((stream ? ftell(stream) : lseek(fd, 0, SEEK_CUR)) == atol(arg));
		else if (is("end")) must(stream ? fseek(stream, 0, SEEK_END) == 0 : lseek(fd, 0, SEEK_END) >= 0);
		else if (is("seek")) must(stream ? fseek(stream, atol(arg), SEEK_SET) == 0 : lseek(fd, atol(arg), SEEK_SET) >= 0);
		else if (is("pwrite")) must(pwrite(fd, "PATCH", 5, atol(arg)) == 5);
		else if (is("truncate")) must(ftruncate(fd, atol(arg)) == 0);
		else if (is("size")) must(fstat(open(argv[++i], O_RDONLY), &st) == 0 && st.st_size == atol(arg));
		else if (is("mkdir")) must(mkdir(arg, 0750) == 0);
		else if (is("chdir")) must(chdir(arg) == 0);
		else if (is("rename")) must(rename(arg, argv[++i]) == 0);
		else if (is("say")) dprintf(2, "%s\n", arg);
		else if (is("wait")) must(read(0, &c, 1) == 1);
		else if (is("kill")) raise(atoi(arg));
		else if (is("exit")) exit(atoi(arg));
		else if (is("fork")) {
			// The child does the rest.
			int status;
			if (fork() > 0) return wait(&status) < 0 || status != 0;
		} else if (is("exec")) {
			must(dup2(fd, 1) == 1);
			argv[i] = argv[0];
			must(execvp(argv[0], argv + i) == 0);
		} else if (is("stdout")) fd = 1;
		else must(0);
	}
	return 0;
}
