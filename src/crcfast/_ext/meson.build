cc = meson.get_compiler('c')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

# These flags let the compiler vectorize loops that select, reduce or take roots. None is fast-math. GCC 12 leaves
# some loops scalar once it has jammed them, and turns short copies into calls.
vectorize = cc.get_supported_arguments(
  '-fopenmp-simd', '-fno-trapping-math', '-fno-math-errno', '-ffp-contract=fast', '-fno-loop-unroll-and-jam',
  '-fno-tree-loop-distribute-patterns',
)

instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mfma', '-mprefer-vector-width=512'],
  }
endif

loops = []
available = []
foreach name, flags : instruction_sets
  loops += static_library('loops_' + name, 'loops.c', c_args: flags + vectorize + ['-DISA=' + name], pic: true)
  available += '-DHAVE_' + name.to_upper()
endforeach

py.extension_module(
  'core',
  ['core.pyx', 'runtime.c'],
  c_args: available,
  link_with: loops,
  dependencies: [openmp, cc.find_library('m', required: false)],
  install: true,
  subdir: 'crcfast/_ext',
)

py.install_sources('__init__.py', 'core.pxd', 'core.pyi', subdir: 'crcfast/_ext')
