/* Ask a service on this machine for actions over UDP, with a deadline.
 *
 *   cc -o udp_client udp_client.c
 *   ./udp_client 9000 highway 24 20 19.5 0 -0.5 -0.8 0.1 30 0 0
 *
 * A slash parts the observations of successive steps. A controller's state comes back with each
 * reply, and goes out again with the next request.
 *
 * For a little-endian processor and a service with no key. With a key, append the first 16 bytes
 * of the packet's HMAC-SHA256, and check the reply's in the same way.
 */
#define _POSIX_C_SOURCE 200809L
#include <arpa/inet.h>
#include <poll.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

enum { VERSION = 2, REQUEST = 255, OUT_OF_RANGE = 1, DEADLINE_MS = 50 };

struct packet {
    uint8_t version, status, count, extras;
    uint32_t sequence;
    int32_t state_size; /* the state is the last of the values */
    char model[32];
    float values[255];
};
_Static_assert(offsetof(struct packet, values) == 44, "the header is 44 bytes");

static ssize_t length(const struct packet *packet) { return 44 + 4 * packet->count; }

static int64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Returns 0 once `reply` answers this very request, and -1 at the deadline. */
static int ask(int fd, const struct packet *request, struct packet *reply) {
    int64_t deadline = now_ms() + DEADLINE_MS, left;
    struct pollfd waiting = {.fd = fd, .events = POLLIN};
    if (send(fd, request, length(request), 0) < 0) return -1;
    while ((left = deadline - now_ms()) > 0 && poll(&waiting, 1, (int)left) > 0) {
        ssize_t size = recv(fd, reply, sizeof *reply, MSG_DONTWAIT);
        if (size >= 44 && size == length(reply) && reply->status != REQUEST &&
            reply->sequence == request->sequence)
            return 0;
    }
    return -1;
}

static int fail(const char *cause) {
    fprintf(stderr, "%s\n", cause);
    return 1;
}

int main(int argc, char **argv) {
    struct packet request = {.version = VERSION, .status = REQUEST}, reply = {0};
    if (argc < 4 || strlen(argv[2]) > sizeof request.model) {
        fprintf(stderr, "usage: %s PORT MODEL VALUE...\n", argv[0]);
        return 2;
    }
    request.sequence = (uint32_t)now_ms();
    memcpy(request.model, argv[2], strlen(argv[2]));

    struct sockaddr_in service = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1]))};
    service.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (connect(fd, (struct sockaddr *)&service, sizeof service)) return fail("no socket");

    for (int at = 3; at < argc; at++, request.sequence++) {
        request.state_size = reply.state_size; /* none in the first step */
        for (request.count = 0; at < argc && strcmp(argv[at], "/"); at++) {
            if (request.count + request.state_size == 255) return fail("too many values");
            request.values[request.count++] = strtof(argv[at], NULL);
        }
        for (int i = reply.count - reply.state_size; i < reply.count; i++)
            request.values[request.count++] = reply.values[i];

        if (ask(fd, &request, &reply)) return fail("no reply in time");
        if (reply.status > OUT_OF_RANGE) {
            fprintf(stderr, "refused with status %d\n", reply.status);
            return 1;
        }
        if (reply.state_size < 0 || reply.state_size > reply.count) return fail("a bad reply");
        if (reply.status == OUT_OF_RANGE) fprintf(stderr, "outside the trained range\n");
        for (int i = 0; i < reply.count - reply.extras - reply.state_size; i++)
            printf("%.9g\n", reply.values[i]);
    }
    return 0;
}
