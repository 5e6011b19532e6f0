// The CUDA kernels: one runs a rollout on each thread, and the other sums their results.
//
// cuda_source.py puts a program's sizes and its tapes before this text. The last index of every
// array is the rollout, so that neighbouring threads touch neighbouring memory. No thread waits for
// another, so the same text also runs on the host, one thread after another, in the tests.

typedef long long whole;

// Periods between checks of whether a rollout is finished. Its cost moves to double then, too.
constexpr whole CHECK_EVERY = 16;

static __device__ __forceinline__ whole thread_index()
{
    return whole(blockIdx.x) * blockDim.x + threadIdx.x;
}

static __device__ __forceinline__ void store(const real *state, real *place, whole stride)
{
#pragma unroll
    for (int row = 0; row < ROWS; ++row) place[row * stride] = state[row];
}

static __device__ __forceinline__ void load(real *state, const real *place, whole stride)
{
#pragma unroll
    for (int row = 0; row < ROWS; ++row) state[row] = place[row * stride];
}

// Only the last phase of a period multiplies the state by the root of the discount.
static __device__ __forceinline__ const real *shared_in(const real *shared, int phase)
{
    return phase == PHASES - 1 ? shared + SHARED_COUNT : shared;
}

// Rolls out `count` of the batch's `total` starts, from the one at `first`.
//
// all_shared: (gains, 2, SHARED_COUNT), where each gain is that of `group` starts in turn.
// limits:     the cap, the squares of Run.settle and Run.escape, the residual weights, and the tail.
// trajectory: (phases so far, ROWS, count), or null if no gradient is wanted.
// results:    (GRADIENT_ROWS + ROWS, count): dJ/dK and the last state, or zeros if it diverged.
// outcomes:   (2, total): each rollout's cost, and then its periods.
extern "C" __global__ void roll_out(
    const real *__restrict__ starts, const real *__restrict__ all_factors,
    const real *__restrict__ all_shared, const double *__restrict__ limits,
    real *__restrict__ trajectory, real *__restrict__ results, double *__restrict__ outcomes,
    whole first, whole count, whole total, whole horizon, whole tail_rows, whole group)
{
    const whole i = thread_index();
    if (i >= count) return;
    const real *shared = all_shared + (first + i) / group * 2 * SHARED_COUNT;
    const double cap = limits[0], settle_squared = limits[1], escape_squared = limits[2];
    const double *weights = limits + 3, *tail = weights + GIVEN_ROWS;

    // `factors` has a spare entry, since an array cannot be empty.
    real state[ROWS] = {}, factors[FACTOR_ROWS + 1];
#pragma unroll
    for (int row = 0; row < GIVEN_ROWS; ++row) state[row] = starts[row * total + first + i];
#pragma unroll
    for (int row = 0; row < FACTOR_ROWS; ++row) factors[row] = all_factors[row * total + first + i];

    whole periods = 0, place = i;
    double cost = 0, squared_error = 0;
    real recent_cost = 0;
    while (periods < horizon) {
        for (int phase = 0; phase < PHASES; ++phase) {
            if (trajectory) store(state, trajectory + place, count);
            place += ROWS * count;
            if (phase == 0) first_forward(state, state, &recent_cost, factors, shared_in(shared, 0));
            else later_forward(state, state, &recent_cost, factors, shared_in(shared, phase));
        }
        ++periods;

        if (periods % CHECK_EVERY == 0 || periods == horizon) {
            cost += recent_cost;
            recent_cost = 0;
            squared_error = 0;
#pragma unroll
            for (int row = 0; row < GIVEN_ROWS; ++row)
                squared_error += weights[row] * state[row] * state[row];
            if (!(cost < cap && squared_error >= settle_squared)) break;
        }
    }

    // The terminal cost is z'Pz, so the adjoint starts at 2 P z. P's order is not known to the
    // compiler, so z is read back from memory: a varying index would keep it out of registers.
    real *last_state = results + GRADIENT_ROWS * count + i;
    store(state, last_state, count);
    real adjoint[ROWS];
#pragma unroll
    for (int row = 0; row < ROWS; ++row) {
        double product = 0;
        if (row < tail_rows) {
#pragma unroll 1
            for (whole column = 0; column < tail_rows; ++column)
                product += tail[row * tail_rows + column] * last_state[column * count];
            cost += product * state[row];
        }
        adjoint[row] = real(2 * product);
    }

    // NaN fails both comparisons, so it counts as diverged.
    bool is_usable = cost < cap && squared_error < escape_squared;
    outcomes[first + i] = is_usable ? cost : cap;
    outcomes[total + first + i] = double(periods);
    if (!trajectory) return;

    real gradient[GRADIENT_ROWS] = {};
    for (whole period = 0; is_usable && period < periods; ++period) {
        for (int phase = PHASES - 1; phase >= 0; --phase) {
            place -= ROWS * count;
            load(state, trajectory + place, count);
            if (phase == 0) first_adjoint(state, adjoint, gradient, factors, shared_in(shared, 0));
            else later_adjoint(state, adjoint, gradient, factors, shared_in(shared, phase));
        }
    }

#pragma unroll
    for (int entry = 0; entry < GRADIENT_ROWS; ++entry)
        is_usable = is_usable && isfinite(gradient[entry]);
#pragma unroll
    for (int entry = 0; entry < GRADIENT_ROWS; ++entry)
        results[entry * count + i] = is_usable ? gradient[entry] : real(0);
    for (int row = 0; !is_usable && row < ROWS; ++row) last_state[row * count] = 0;
}

// Adds dJ/dK, and after it z z' of the last state, to `totals`, which is shaped (entries, parts).
//
// Each thread sums one entry over its own part of the rollouts, so every run gives the same sums.
// Where `first` is 0 the totals begin anew.
extern "C" __global__ void sum_results(
    const real *__restrict__ results, double *__restrict__ totals,
    whole first, whole count, whole parts, whole tail_rows)
{
    const whole entry = thread_index() / parts, part = thread_index() % parts;
    if (entry >= GRADIENT_ROWS + tail_rows * tail_rows) return;

    double sum = first == 0 ? 0 : totals[entry * parts + part];
    if (entry < GRADIENT_ROWS) {
        for (whole i = part; i < count; i += parts) sum += results[entry * count + i];
    } else {
        const real *row = results + (GRADIENT_ROWS + (entry - GRADIENT_ROWS) / tail_rows) * count;
        const real *column = results + (GRADIENT_ROWS + (entry - GRADIENT_ROWS) % tail_rows) * count;
        for (whole i = part; i < count; i += parts) sum += double(row[i]) * column[i];
    }
    totals[entry * parts + part] = sum;
}
