include { options; quote; writeVersions } from '../shared'

process BAYESTX_SIMULATE {
    tag "${meta.id}"
    label 'process_single'
    conda "${moduleDir}/../environment.yml"
    container 'bayestx:0.2.0'

    input:
    val meta

    output:
    tuple val(meta), path(prefix), emit: experiment
    path 'versions.yml', emit: versions

    script:
    def args = "${options(task.ext.options)} ${task.ext.args ?: ''}"
    prefix = task.ext.prefix ?: meta.id
    """
    bayestx simulate -o ${quote(prefix)} --threads ${task.cpus} ${args}
    ${writeVersions(task.process)}
    """

    stub:
    prefix = task.ext.prefix ?: meta.id
    """
    mkdir ${quote(prefix)}
    touch ${quote(prefix)}/{A1.fq,A1.bam,genome.fa,annotation.gtf,transcripts.fa,truth.tsv}
    printf 'sample,fastq_1,bam\\nA1,A1.fq,A1.bam\\n' | tee ${quote(prefix)}/samples.csv >${quote(prefix)}/alignments.csv
    ${writeVersions(task.process)}
    """
}
