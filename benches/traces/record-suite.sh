#!/usr/bin/env bash
# Records the traces behind the figures in docs/allocator.md. Programs that are missing are skipped.
#
#   record-suite.sh DIRECTORY
set -euo pipefail

if (($# != 1)); then
    echo "usage: $0 DIRECTORY" >&2
    exit 2
fi
here=$(dirname "$(realpath "$0")")
mkdir -p "$1"
traces=$(realpath "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

record() {
    local name=$1
    shift
    if command -v "$1" >/dev/null; then
        "$here/record.sh" "$traces/$name.mtrace" "$@" >/dev/null
        echo "$traces/$name.mtrace"
    else
        echo "skipping $name: it is not installed" >&2
    fi
}

awk 'BEGIN { for (i = 1; i <= 60000; i++) printf "w%x %d\n", i * i % 20011, i * 7919 % 10007 }' >words

{
    printf '#include <%s.h>\n' stdio stdlib string
    for i in {1..12}; do
        echo "int f$i(char **v, int n) { int s = 0; for (int i = 0; i < n; i++)"
        echo "  s += strlen(v[i]) > $i ? atoi(v[i]) : printf(\"%s\", v[i]); return s; }"
    done
} >program.c
record cc1 "$(cc -print-prog-name=cc1)" -quiet -O2 -imultiarch "$(cc -print-multiarch)" program.c

python=$(python3 -c 'import sys; print(sys.executable)' || echo python3)
PYTHONMALLOC=malloc PYTHONHASHSEED=0 record python "$python" -c '
import ast, json
tree = ast.parse(open(ast.__file__).read())
print(len(json.loads(json.dumps([ast.dump(node) for node in tree.body]))))'

PERL_HASH_SEED=0 record perl perl -ne '
    my ($word, $number) = split; push @{$seen{$word}}, $number;
    END { print join(",", $_, @{$seen{$_}}), "\n" for sort keys %seen }' words

record bash bash -c '
    declare -A seen
    while read -r word number && ((++lines < 6000)); do seen[$word]+=" $number"; done <words
    echo "${seen[@]}"'

record sqlite sqlite3 :memory: 'create table t(word, number)' '.separator " "' '.import words t' \
    'create index i on t(word)' 'select word, group_concat(number) from t group by word order by 2'

record sort sort --parallel=1 -k2n words

if command -v git >/dev/null; then
    git init -q
    for commit in {1..30}; do
        awk -v step="$commit" 'NR % 31 <= step { print > ("part" NR % 40) }' words
        git add part*
        git -c user.name=trace -c user.email=trace@localhost commit -qm "Step $commit"
    done
fi
record git git --no-pager log -p --stat
