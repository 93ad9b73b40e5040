project(
  'crcfast',
  'c',
  'cython',
  version: '0.5.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/crcfast/_ext')

install_subdir('src/crcfast', install_dir: py.get_install_dir(), exclude_directories: ['_ext'])
