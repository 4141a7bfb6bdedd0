include { option; options; quote; writeVersions } from '../shared'

process BAYESTX_ANNOTATE {
    tag "${meta.id}"
    label 'process_medium'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    tuple val(meta), path(transcripts, stageAs: 'transcripts/*'), path(gtf, stageAs: 'gtf/*')
    path genome, stageAs: 'genome/*'
    path reference, stageAs: 'reference/*'

    output:
    tuple val(meta), path(prefix), emit: annotation
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    bayestx annotate ${option('--transcripts', transcripts)} ${option('--gtf', gtf)} -o ${quote(prefix)} \\
        ${option('--genome', genome)} ${option('--reference', reference)} --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    touch ${quote(prefix)}/{transcripts.fa,transcripts.gtf,tx2gene.tsv}
    ${writeVersions(task.process)}
    """
}
