include { option; options; quote; writeVersions } from '../shared'

process BAYESTX_ENUMERATE {
    tag "${meta.id} ${shard}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), path(graphs, stageAs: 'input/*'), val(shard)

    output:
    tuple val(meta), path("${prefix}.candidates"), emit: candidates
    tuple val(meta), path("${prefix}.candidates.json"), emit: summary
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    bayestx enumerate ${quote(graphs)} -o ${quote(prefix)}.candidates ${option('--shard', shard)} \\
        --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    touch ${quote(prefix)}.candidates ${quote(prefix)}.candidates.json
    ${writeVersions(task.process)}
    """
}
