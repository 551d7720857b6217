# Looks after one cluster. Usage: sh supervisor.sh BINARIES FOLDER
#
# Runs a command for each line of input, and answers with its exit status. When
# the input ends, as it does even if the test is killed, removes the cluster.
bin=$1 folder=$2 blocks= pooler=
trap '' PIPE

control() { "$bin/pg_ctl" --pgdata "$folder/data" --wait "$@"; }

while read -r command argument; do
  case $command in
  init)
    echo "${argument% *}" >"$folder/password"
    # SCRAM would make each connection derive a key, which is slow under the race detector.
    "$bin/initdb" --pgdata "$folder/data" --username postgres --auth md5 \
      --pwfile "$folder/password" --encoding UTF8 --locale C --no-sync --wal-segsize "${argument#* }"
    ;;
  clone) "$bin/pg_basebackup" --pgdata "$folder/data" --dbname "$argument" --checkpoint fast --no-sync ;;
  follow)
    echo "primary_conninfo = '$argument'" >"$folder/data/postgresql.auto.conf"
    touch "$folder/data/standby.signal"
    ;;
  promote) control promote ;;
  pool)
    "$argument" "$folder/pgbouncer.ini" &
    pooler=$!
    ;;
  limit) blocks=$argument ;;
  start) ({ [ -z "$blocks" ] || ulimit -f "$blocks"; } && control start --options "$argument") ;;
  stop) control stop --mode "$argument" ;;
  esac </dev/null >>"$folder/log" 2>&1
  echo $?
done

[ -z "$pooler" ] || kill "$pooler"
control stop --mode immediate >/dev/null 2>&1
rm -rf "$folder"
