include { option; options; quote; writeSheet; writeVersions } from '../shared'

process BAYESTX_BUILDGRAPH {
    tag "${meta.id} ${shard}"
    label 'process_high'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), val(rows), path(files, stageAs: 'input?/*'), path(indexes, stageAs: 'input?/*'), val(shard)
    path kmers, stageAs: 'kmers/*'
    path genome, stageAs: 'genome/*'
    path guide, stageAs: 'guide/*'

    output:
    tuple val(meta), path("${prefix}.graphs"), emit: graphs
    tuple val(meta), path("${prefix}.graphs.json"), emit: summary
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    ${writeSheet(rows, files)}
    bayestx buildgraph --samples samples.csv -o ${quote(prefix)}.graphs ${option('--shard', shard)} \\
        ${option('--kmers', kmers)} ${option('--genome', genome)} ${option('--guide', guide)} \\
        --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    touch ${quote(prefix)}.graphs ${quote(prefix)}.graphs.json
    ${writeVersions(task.process)}
    """
}
