# shellcheck shell=bash
# Runs, times and reports the steps of .ci/run.

scratch=$(mktemp -d)
# A row for each step that has ended, and the names of those that failed.
touch "$scratch/table" "$scratch/failed"

readonly ROW='%7s %7s  %-6s  %s\n'
# What `time` prints: whole seconds on the clock, in the program and in the kernel.
TIMEFORMAT='%0R %0U %0S'

# The process group of the steps that run in idle time, while there is one.
idle_time_group=
niceness=0

clean_up() {
    if [[ -n $idle_time_group ]]; then
        kill -- "-$idle_time_group" 2>/dev/null || true
    fi
    rm -rf "$scratch"
}
trap clean_up EXIT
trap 'exit 130' INT
trap 'exit 143' TERM

# step NAME COMMAND...
step() {
    local name=$1 result=ok times wall user kernel
    shift
    echo "==> $name: $*"
    if ((niceness > 0)); then
        set -- nice -n "$niceness" "$@"
    fi
    times=$(mktemp "$scratch/times.XXXXXX")
    if ! { time "$@" 2>&1; } 2>"$times"; then
        result=FAILED
        echo "$name" >>"$scratch/failed"
    fi
    read -r wall user kernel < <(tail -n 1 "$times")
    echo "<== $name: $result after $wall s"
    # shellcheck disable=SC2059
    printf "$ROW" "$wall" "$((user + kernel))" "$result" "$name" >>"$scratch/table"
}

# logged_to FILE COMMAND...
logged_to() {
    "${@:2}" | tee "$1"
}

# Starts a function whose steps run at the lowest priority, and keeps their output for later.
start_in_idle_time() {
    # With job control the function gets a process group, which `clean_up` can stop as a whole.
    set -m
    niceness=19 "$@" </dev/null >"$scratch/idle-time" 2>&1 &
    idle_time_group=$!
    set +m
}

wait_for_idle_time_steps() {
    echo 'Waiting for the steps that ran beside the tests. Their output follows.'
    wait "$idle_time_group" || echo 'the steps beside the tests were cut short' >>"$scratch/failed"
    idle_time_group=
    cat "$scratch/idle-time"
}

print_steps() {
    echo
    # shellcheck disable=SC2059
    printf "$ROW" 'wall s' 'CPU s' result step
    cat "$scratch/table"
    echo "The run took $((SECONDS / 60)) min $((SECONDS % 60)) s."
    echo
    sed 's/^/FAILED: /' "$scratch/failed"
}

every_step_passed() {
    [[ ! -s $scratch/failed ]]
}
