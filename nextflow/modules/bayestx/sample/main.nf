include { option; options; quote; writeVersions } from '../shared'

process BAYESTX_SAMPLE {
    tag "${meta.id} ${shard}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), path(candidates, stageAs: 'input/*'), val(shard)

    output:
    tuple val(meta), path(prefix), emit: assembly
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    bayestx sample ${quote(candidates)} -o ${quote(prefix)} ${option('--shard', shard)} \\
        --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: (shard ? "${meta.id}.${shard.replace('/', 'of')}" : meta.id)
    """
    mkdir ${quote(prefix)}
    touch ${quote(prefix)}/{transcripts.fa,transcripts.tsv,tx2gene.tsv}
    ${writeVersions(task.process)}
    """
}
