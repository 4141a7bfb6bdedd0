include { options; quote; writeVersions } from '../shared'

process BAYESTX_GATHER {
    tag "${meta.id}"
    label 'process_single'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), path(parts, stageAs: 'parts/*')

    output:
    tuple val(meta), path(prefix), emit: whole
    tuple val(meta), path("${prefix}.json"), optional: true, emit: summary
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    bayestx gather parts/* -o ${quote(prefix)} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    touch ${quote(prefix)}/{transcripts.fa,transcripts.tsv,tx2gene.tsv}
    ${writeVersions(task.process)}
    """
}
