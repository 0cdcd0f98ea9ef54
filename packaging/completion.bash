# Completes the options and verbs of each dedupfs command, which it takes from --help.
# Where it has nothing to offer, bash completes file names.

_dedupfs_verbs() {
  "$@" --help 2>/dev/null | sed -n '/^Subcommands:/,$ s/^  \([a-z][a-z-]*\) .*/\1/p'
}

_dedupfs_options() {
  "$@" --help 2>/dev/null | grep -oE '^ +-[^ ]+' | tr ',' '\n'
}

_dedupfs_mount_options() {
  "$1" --help 2>/dev/null | sed -n '/^Mount options:/,$p' |
    sed 's/^Mount options://; s/\[no\]\([a-z]*\)/\1 no\1/g; s/=[A-Z]*/=/g' | tr ',' ' '
}

_dedupfs() {
  local current=${COMP_WORDS[COMP_CWORD]} command=("${COMP_WORDS[0]}") choices word prefix=
  choices=$(_dedupfs_verbs "${command[@]}")
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [[ -n $word ]] && grep -qFx -- "$word" <<<"$choices"; then
      command+=("$word")
      choices=$(_dedupfs_verbs "${command[@]}")
    fi
  done
  if [[ ${COMP_WORDS[COMP_CWORD - 1]} == -o ]]; then
    choices=$(_dedupfs_mount_options "${command[0]}")
    prefix=${current%"${current##*,}"}
  elif [[ $current == -* ]]; then
    choices=$(_dedupfs_options "${command[@]}")
  fi
  mapfile -t COMPREPLY < <(compgen -P "$prefix" -W "$choices" -- "${current#"$prefix"}")
}

complete -o default -F _dedupfs \
  dedupfs dedupfs-chunk dedupfs-ctl dedupfs-stat fsck.dedupfs mkfs.dedupfs
