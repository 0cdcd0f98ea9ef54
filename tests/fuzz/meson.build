# Every build compiles the targets. Only tests/fuzz/run links them, which takes clang's libFuzzer.
foreach name : ['control', 'format', 'pack']
  target = static_library(name + '-target', name + '_fuzzer.cc', dependencies: control_dep)
  if get_option('fuzzers')
    executable(
      name + '-fuzzer',
      link_whole: target,
      link_with: support_lib,
      link_args: '-fsanitize=fuzzer',
      dependencies: control_dep,
    )
  endif
endforeach
