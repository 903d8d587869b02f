/* delayline NETNS...
 *
 * Joins network namespaces by links with a delay, on kernels without netem. It makes a tun device
 * "wan" in each, and carries a packet for x.x.N.x to the Nth (from 1). Each line of standard input
 * sets the one-way delay in microseconds, and is answered when it holds. End of input ends it.
 *
 * Segmentation offload is on, so the cost is per 64 KiB whatever the MTU. All links have the same
 * delay, so one queue is enough. */
#include <err.h>
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <linux/virtio_net.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

enum {
    MAX_SITES = 64,
    HEADER = sizeof(struct virtio_net_hdr),
    IP_HEADER = 20,
    SITE_OCTET = 18,
    MAX_PACKET = HEADER + 65536,
    QUEUE_BYTES = 64 << 20, /* 5 Gbit/s for 100 ms */
    QUEUE_PACKETS = 65536,
    BATCH = 16,
    LONGEST_WAIT = 999999999,
};

struct packet {
    int64_t due;
    size_t offset, length;
    int destination;
};

struct line {
    int64_t delay;
    int sites;
    struct pollfd inputs[1 + MAX_SITES]; /* standard input, then the sites */
    unsigned head, tail;
    size_t next_offset;
    struct packet packets[QUEUE_PACKETS];
    unsigned char bytes[QUEUE_BYTES];
};

static int64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static int open_device(const char *namespace_path)
{
    int namespace = open(namespace_path, O_RDONLY);
    if (namespace < 0 || setns(namespace, CLONE_NEWNET))
        err(1, "%s", namespace_path);
    close(namespace);

    struct ifreq request = {.ifr_name = "wan", .ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR};
    int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
    if (fd < 0 || ioctl(fd, TUNSETIFF, &request) ||
        ioctl(fd, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4))
        err(1, "tun device in %s", namespace_path);
    return fd;
}

/* Moves next_offset to where the largest packet fits, if there is such a place. */
static bool make_room(struct line *line)
{
    if (line->head == line->tail || line->next_offset + MAX_PACKET > QUEUE_BYTES)
        line->next_offset = 0;
    if (line->head == line->tail)
        return true;
    size_t oldest = line->packets[line->head % QUEUE_PACKETS].offset;
    return line->tail - line->head < QUEUE_PACKETS &&
           (oldest < line->next_offset || line->next_offset + MAX_PACKET <= oldest);
}

/* Sends the packets that are due, and returns the nanoseconds until the next one is. */
static int64_t deliver(struct line *line)
{
    for (; line->head != line->tail; line->head++) {
        const struct packet *packet = &line->packets[line->head % QUEUE_PACKETS];
        int64_t left = packet->due - now();
        if (left > 0)
            return left < LONGEST_WAIT ? left : LONGEST_WAIT;
        if (write(packet->destination, line->bytes + packet->offset, packet->length) < 0)
            warn("packet lost");
    }
    return LONGEST_WAIT;
}

static void receive(struct line *line, int source)
{
    for (int i = 0; i < BATCH && make_room(line); i++) {
        ssize_t length = read(source, line->bytes + line->next_offset, MAX_PACKET);
        if (length < HEADER + IP_HEADER)
            return;
        const unsigned char *ip = line->bytes + line->next_offset + HEADER;
        int site = ip[SITE_OCTET];
        if (ip[0] >> 4 != 4 || site < 1 || site > line->sites)
            continue;
        line->packets[line->tail++ % QUEUE_PACKETS] = (struct packet){
            now() + line->delay, line->next_offset, (size_t)length, line->inputs[site].fd};
        line->next_offset += (size_t)length;
    }
}

static bool read_delay(struct line *line)
{
    char text[32] = "";
    if (read(STDIN_FILENO, text, sizeof text - 1) <= 0)
        return false;
    line->delay = strtoll(text, NULL, 10) * 1000;
    return write(STDOUT_FILENO, "\n", 1) == 1;
}

int main(int argc, char **argv)
{
    if (argc < 2 || argc > 1 + MAX_SITES)
        errx(2, "usage: delayline NETNS...");
    struct line *line = calloc(1, sizeof *line);
    if (!line)
        err(1, "queue");
    line->sites = argc - 1;
    for (int i = 0; i < argc; i++)
        line->inputs[i] = (struct pollfd){i ? open_device(argv[i]) : STDIN_FILENO, POLLIN, 0};
    prctl(PR_SET_TIMERSLACK, 1);

    for (;;) {
        struct timespec wait = {.tv_nsec = deliver(line)};
        int watched = make_room(line) ? 1 + line->sites : 1;
        if (ppoll(line->inputs, (nfds_t)watched, &wait, NULL) <= 0)
            continue;
        if (line->inputs[0].revents && !read_delay(line))
            break;
        for (int i = 1; i < watched; i++)
            if (line->inputs[i].revents)
                receive(line, line->inputs[i].fd);
    }
    free(line);
    return 0;
}
