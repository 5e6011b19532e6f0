// A stand-in for NVIDIA's libcuda, with one device whose memory is the host's.
//
// A "module" is the path of a shared library that was built from the kernels' own text. Memory is
// handed out full of NaN, and copies and kernels need a current context, as on a GPU.
#include <dlfcn.h>

#include <cstdlib>
#include <cstring>
#include <map>
#include <string>

namespace {
constexpr int INVALID_VALUE = 1, INVALID_CONTEXT = 201, NOT_FOUND = 500, ILLEGAL_ADDRESS = 700;
constexpr size_t GUARD = 64;
thread_local void *current;
int context;
std::map<char *, size_t> allocations;

bool is_allocated(char *address, size_t size)
{
    auto found = allocations.find(address);
    return found != allocations.end() && size <= found->second;
}

bool guards_are_intact()
{
    for (auto [address, size] : allocations)
        for (size_t k = 0; k < GUARD; ++k)
            if (address[size + k] != char(0xff)) return false;
    return true;
}
}  // namespace

extern "C" {
int launches_left = -1;  // A test sets it to have every later launch fail.

int cuInit(unsigned) { return 0; }
int cuDriverGetVersion(int *version) { *version = 13000; return 0; }
int cuDeviceGetCount(int *count) { *count = 1; return 0; }
int cuDeviceGet(int *device, int index) { *device = index; return index ? INVALID_VALUE : 0; }
int cuDeviceGetAttribute(int *value, int attribute, int) { *value = attribute == 75 ? 9 : 0; return 0; }
int cuDevicePrimaryCtxRetain(void **handle, int) { *handle = &context; return 0; }
int cuCtxSetCurrent(void *handle) { current = handle; return 0; }
int cuMemGetInfo(size_t *free, size_t *total) { *free = *total = 1 << 28; return 0; }

int cuMemAlloc(char **address, size_t size)
{
    if (!current) return INVALID_CONTEXT;
    if (!size) return INVALID_VALUE;
    *address = (char *)memset(malloc(size + GUARD), 0xff, size + GUARD);
    allocations[*address] = size;
    return 0;
}

int cuMemFree(char *address)
{
    if (!allocations.erase(address)) return INVALID_VALUE;
    free(address);
    return 0;
}

int cuMemcpyHtoD(char *device, const void *host, size_t size)
{
    if (!current) return INVALID_CONTEXT;
    return is_allocated(device, size) ? (memcpy(device, host, size), 0) : INVALID_VALUE;
}

int cuMemcpyDtoH(void *host, char *device, size_t size)
{
    if (!current) return INVALID_CONTEXT;
    return is_allocated(device, size) ? (memcpy(host, device, size), 0) : INVALID_VALUE;
}

int cuModuleLoadData(void **module, const char *path)
{
    *module = dlopen(path, RTLD_NOW);
    return *module ? 0 : INVALID_VALUE;
}

int cuModuleGetFunction(void **function, void *module, const char *name)
{
    *function = dlsym(module, (std::string("launch_") + name).c_str());
    return *function ? 0 : NOT_FOUND;
}

int cuLaunchKernel(void *function, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned,
                   unsigned, unsigned, void *, void **arguments, void **)
{
    if (!current) return INVALID_CONTEXT;
    if (!launches_left) return ILLEGAL_ADDRESS;
    --launches_left;
    ((void (*)(unsigned, unsigned, void **))function)(blocks, threads, arguments);
    return guards_are_intact() ? 0 : INVALID_VALUE;
}

// NVRTC calls this on any driver that it finds, and does without the table.
int cuGetExportTable(const void **, const void *) { return NOT_FOUND; }

// NVIDIA's Python bindings find every function through this one.
int cuGetProcAddress_v2(const char *name, void **function, int, unsigned long long, int *status)
{
    *function = dlsym(dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD), name);
    if (status) *status = *function ? 0 : 1;
    return 0;
}
}
