#!/usr/bin/env bash
# Tries the demo in a new kind cluster with Istio, and deletes the cluster afterwards unless KEEP_CLUSTER is set.
#   scripts/kind.sh [sidecar | envoyfilter | gateway-api | ambient]
set -euo pipefail
cd "$(dirname "$0")/.."

form=${1:-sidecar}
namespace=postern-demo
gateway_api=https://github.com/kubernetes-sigs/gateway-api/releases/download/v1.4.0/standard-install.yaml

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# `proxy` is the Deployment whose Envoy asks postern, and `host` the one that runs postern.
case $form in
  sidecar) folder=k8s profile=minimal proxy=shop host=shop url=http://shop ;;
  envoyfilter) folder=k8s/overlays/envoyfilter profile=minimal proxy=shop host=shop url=http://shop ;;
  gateway-api) folder=k8s/overlays/gateway-api profile=minimal proxy=edge-istio host=postern url=http://edge-istio ;;
  ambient) folder=k8s/overlays/ambient profile=ambient proxy=waypoint host=postern url=http://shop ;;
  *) fail "there is no form $form; choose sidecar, envoyfilter, gateway-api or ambient" ;;
esac
for program in docker kind kubectl istioctl; do
  command -v "$program" >/dev/null || fail "$program is not on PATH"
done

# With a kubeconfig and a cluster name of its own, no command here can reach one of your clusters.
work=$(mktemp -d)
export KUBECONFIG=$work/kubeconfig
cluster=postern-$$

kube() { kubectl --namespace "$namespace" "$@"; }
in_client() { kube exec deploy/client -c client -- "$@"; }
statuses() { in_client curl --silent --max-time 10 --output /dev/null --write-out '%{http_code}\n' "$@"; }
token_for() { kube exec "deploy/$host" -c postern -- postern token --sub "$1"; }

finish() {
  local status=$?
  if [ "$status" -ne 0 ] && [ -s "$KUBECONFIG" ]; then
    kube get pods,events || true
    kube logs "deploy/$host" -c postern --tail 50 || true
  fi
  if [ -n "${KEEP_CLUSTER:-}" ]; then
    echo "Kept the cluster $cluster: export KUBECONFIG=$KUBECONFIG"
  else
    kind delete cluster --name "$cluster"
    rm -r "$work"
  fi
  exit "$status"
}
trap finish EXIT

# Proxies learn of a change a moment after the pods are ready, so this tries for half a minute.
expect() {
  local wanted=$1 got
  shift
  for _ in $(seq 30); do
    got=$(statuses "$@") || true
    [ "$got" = "$wanted" ] && echo "ok: $wanted" && return
    sleep 1
  done
  fail "expected $wanted, got $got"
}

docker build --tag postern:local .
kind create cluster --name "$cluster" --wait 5m
kind load docker-image postern:local --name "$cluster"
kubectl apply --server-side -f "$gateway_api"
istioctl install --skip-confirmation --set "profile=$profile"

kubectl --namespace istio-system get configmap istio -o yaml |
  docker run --rm -i postern:local inject --mesh --shared "postern.$namespace.svc.cluster.local" - |
  kubectl apply -f -
kubectl apply -k "$folder"
kube wait --for create "deploy/$proxy" --timeout 2m
for deployment in redis client shop "$host" "$proxy"; do
  kube rollout status "deploy/$deployment" --timeout 5m
done

expect 401 "$url/orders"
alice="Authorization: Bearer $(token_for alice)"
expect 200 --header "$alice" "$url/orders"
expect 403 --header "$alice" --request DELETE "$url/orders/7"

istioctl proxy-config all "deploy/$proxy" --namespace "$namespace" -o json |
  docker run --rm -i --volume "$PWD/k8s/demo:/etc/postern:ro" postern:local doctor - -c postern.yaml

# The demo allows each caller 60 requests a minute.
bob="Authorization: Bearer $(token_for bob)"
statuses --header "$bob" "$url/orders?n=[1-150]" >"$work/burst"
grep -q 429 "$work/burst" || fail "150 requests in a row got no 429"
echo "ok: 429"

if [ "$host" = postern ]; then
  address=$(kube get pods --selector app=shop -o 'jsonpath={.items[0].status.podIP}')
  [ "$(statuses "http://$address:8080/orders" || true)" != 200 ] || fail "a caller can go round $proxy"
  echo "ok: no way round $proxy"
fi

# /health has no limit, and postern decides it like any other request.
while [ -d "$work" ] && [ ! -e "$work/stop" ]; do
  statuses "$url/health?n=[1-200]" || echo 'curl failed'
done >"$work/load" &
load=$!
kube rollout restart "deploy/$host"
kube rollout status "deploy/$host" --timeout 5m
# The old pods are still stopping when the rollout is reported complete.
sleep 20
touch "$work/stop"
wait "$load"
sort "$work/load" | uniq -c
[ "$(sort -u "$work/load")" = 200 ] || fail "not every request got 200 during the rollout"
echo "ok: the rollout lost no request"
