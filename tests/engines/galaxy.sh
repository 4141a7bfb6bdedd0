#!/bin/bash
# Lint the wrappers, then run every tool test and two workflows in a real Galaxy.
# With arguments, run that command beside the server instead of the tests.
. "$(dirname "$0")/common.sh"
[ -n "${ISOLATED:-}" ] || { install_galaxy; install_planemo; install_companions; }
isolate "$@"

WRAPPERS=$ROOT/galaxy_wrappers URL=http://127.0.0.1:8080 KEY=test-only
work_in galaxy

step "planemo lint"
# The one linter left out asks the Tool Shed for the version that it has.
planemo shed_lint --tools --skip version_bumped --fail_level warn "$WRAPPERS" >lint.log 2>&1 &&
    planemo workflow_lint --fail_level error "$WRAPPERS/workflows" >>lint.log 2>&1 ||
    { cat lint.log; fail "planemo lint"; }

step "start Galaxy"
package=$(echo "$ENGINES"/galaxy/lib/python3*/site-packages/galaxy)
tools=$(grep -l '<tool ' "$WRAPPERS"/*.xml)
{
    echo '<toolbox>'
    printf '<tool file="%s"/>\n' "$package/tools/bundled/data_source/upload.xml" $tools
    echo '</toolbox>'
} >tools.xml
echo '<tables/>' >tables.xml
requirement=packages/$(bayestx --version | tr ' ' /)
mkdir -p "$requirement"
cat >"$requirement/env.sh" <<END
export PATH="$(dirname "$(command -v bayestx)"):\$PATH" BAYESTX_CACHE="${BAYESTX_CACHE:-$HOME/.cache/bayestx}"
END
cat >galaxy.yml <<END
galaxy:
  data_dir: $PWD/data
  tool_config_file: $PWD/tools.xml
  tool_data_table_config_path: $PWD/tables.xml
  galaxy_infrastructure_url: $URL
  bootstrap_admin_api_key: $KEY
  admin_users: test@example.org
  tool_dependency_dir: $PWD/packages
  dependency_resolvers: [{type: galaxy_packages}]
  conda_auto_init: false
  conda_auto_install: false
  involucro_auto_init: false
  enable_mulled_containers: false
  tool_training_recommendations: false
  # Uploads and metadata then run in one warm worker, and do not each import Galaxy afresh.
  enable_celery_tasks: true
  metadata_strategy: directory_celery
END
(
    unset PYTHONDONTWRITEBYTECODE
    export PATH=$ENGINES/galaxy/bin:$PATH VIRTUAL_ENV=$ENGINES/galaxy GALAXY_CONFIG_FILE=$PWD/galaxy.yml
    galaxy-web -c galaxy.yml -b 127.0.0.1:8080 >galaxy.log 2>&1 &
    until curl -sf --noproxy '*' $URL/api/version >/dev/null; do
        kill -0 $! && [ $SECONDS -lt 1200 ] || fail "Galaxy did not start; see $PWD/galaxy.log"
        sleep 3
    done
    celery --app galaxy.celery worker --pool threads --concurrency 2 \
        --queues celery,galaxy.internal,galaxy.external >celery.log 2>&1 &
)
export no_proxy=127.0.0.1
[ $# = 0 ] || exec "$@"

step "tool tests"
for tool in $tools; do
    "$ENGINES/galaxy/bin/galaxy-tool-test" -u $URL -a $KEY -t "bayestx_$(basename "$tool" .xml)" \
        --test-data "$WRAPPERS/test-data"
done

step "workflows"
planemo test --engine external_galaxy --galaxy_url $URL --galaxy_admin_key $KEY --no_shed_install \
    "$WRAPPERS"/workflows/{denovo,guided}.gxwf.yml  # the third needs tools from the Tool Shed
