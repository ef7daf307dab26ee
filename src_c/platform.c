#include "platform.h"

#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#endif

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#define FLUSH_BITS 0x8040u /* MXCSR: flush to zero, denormals are zero */
static uint64_t get_mode(void) { return _mm_getcsr(); }
static void set_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__)
#define FLUSH_BITS (1u << 24) /* FPCR.FZ */
static uint64_t get_mode(void)
{
    uint64_t mode;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static void set_mode(uint64_t mode) { __asm__ __volatile__("msr fpcr, %0" : : "r"(mode)); }
#else
#define FLUSH_BITS 0u
static uint64_t get_mode(void) { return 0; }
static void set_mode(uint64_t mode) { (void)mode; }
#endif

static void run_in_mode(uint64_t mode, rd_job job, void *context, rd_thread thread)
{
    const uint64_t own = get_mode();
    set_mode(mode);
    job(context, thread);
    set_mode(own);
}

void rd_parallel(int threads, rd_job job, void *context)
{
    const uint64_t mode = get_mode() | FLUSH_BITS;
#ifdef _OPENMP
    /* One thread stays out of the runtime altogether, which makes it safe in a forked child. */
    if (threads > 1) {
#pragma omp parallel num_threads(threads)
        run_in_mode(mode, job, context, (rd_thread){omp_get_thread_num(), omp_get_num_threads()});
        return;
    }
#endif
    (void)threads;
    run_in_mode(mode, job, context, (rd_thread){0, 1});
}

void rd_barrier(rd_thread thread)
{
    if (thread.count > 1) {
#ifdef _OPENMP
#pragma omp barrier
#endif
    }
}

int rd_has_openmp(void)
{
#ifdef _OPENMP
    return 1;
#else
    return 0;
#endif
}

double rd_seconds(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
