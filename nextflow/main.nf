#!/usr/bin/env nextflow
// From a sample sheet to transcripts, abundances, differential expression and a report.

include { BAYESTX_SIMULATE } from './modules/bayestx/simulate/main'
include { BAYESTX_DIFFEXPR } from './modules/bayestx/diffexpr/main'
include { BAYESTX_EVENTS } from './modules/bayestx/events/main'
include { BAYESTX_EVALUATE } from './modules/bayestx/evaluate/main'
include { BAYESTX_REPORT } from './modules/bayestx/report/main'
include { MULTIQC } from './modules/multiqc/main'
include { ALIGN } from './subworkflows/align'
include { ASSEMBLE } from './subworkflows/assemble'
include { QUANTIFY } from './subworkflows/quantify'
include { checkParameters; fileOrNone; helpText; isOn; readSchema } from './subworkflows/parameters'
include { design; hasReplicatedConditions; readSheet } from './subworkflows/sheet'

workflow {
    def schema = readSchema(file("${projectDir}/nextflow_schema.json"))
    if (isOn(params.help)) {
        log.info(helpText(schema))
        return
    }
    checkParameters(params, schema, workflow.commandLine)
    def known = [transcripts: fileOrNone(params.transcripts), gtf: fileOrNone(params.annotation), tx2gene: fileOrNone(params.tx2gene)]
    def counts = params.counts ? files(params.counts, checkIfExists: true).toSorted() : []
    def assembles = !(known.transcripts || known.gtf || counts)
    def guided = assembles && (params.simulate == 'guided' || params.genome)
    def guide = fileOrNone(params.guide)
    def given = channel.value(['input', 'genome', 'reference', 'truth'].collectEntries { name -> [name, fileOrNone(params[name])] })
    if (params.simulate) {
        BAYESTX_SIMULATE([id: 'simulation'])
        given = BAYESTX_SIMULATE.out.experiment.map { _meta, folder ->
            [
                input: folder.resolve(guided ? 'alignments.csv' : 'samples.csv'),
                genome: guided ? folder.resolve('genome.fa') : [],
                reference: folder.resolve(guided ? 'annotation.gtf' : 'transcripts.fa'),
                truth: folder.resolve('truth.tsv'),
            ]
        }
    }
    def genome = given.map { paths -> paths.genome }
    def rows = given.map { paths -> readSheet(paths.input, [strandedness: params.strandedness, read_type: params.read_type], !counts) }

    // What the report shows. Each stays empty unless its stage runs.
    def assembly = channel.value([])
    def summaries = channel.value([])
    def annotation = channel.value([])
    def events = channel.value([])
    def alignerLogs = channel.value([])
    def versions = channel.empty()
    def tx2gene = channel.value(known.tx2gene)
    def study = rows.map { all -> [[], design(all)] }

    if (!counts) {
        def introns = guide && guide.extension == 'gtf' ? guide : []
        ALIGN(rows, genome, known.transcripts, fileOrNone(params.hisat2_index), channel.value(introns), guided, params.long_reads)
        alignerLogs = ALIGN.out.summaries.toSortedList { path -> path.name }
        versions = ALIGN.out.versions
        def source = channel.value(known)
        if (assembles) {
            ASSEMBLE(ALIGN.out.rows, genome, guide, guided, params.shards as int)
            assembly = ASSEMBLE.out.folder
            summaries = ASSEMBLE.out.summaries.toSortedList { path -> path.name }
            source = assembly.map { folder -> [transcripts: folder.resolve('transcripts.fa'), gtf: guided ? folder.resolve('transcripts.gtf') : []] }
        }
        if (assembles && (params.simulate || params.reference)) {
            BAYESTX_EVALUATE(
                source.map { paths -> [[id: 'evaluation'], 'assembly', paths.gtf ?: paths.transcripts] },
                given.map { paths -> paths.reference },
                given.map { paths -> paths.truth },
            )
        }
        def reference = given.map { paths -> paths.reference ?: guide }
        QUANTIFY(ALIGN.out.rows, source, genome, reference, fileOrNone(params.decoys), isOn(params.keep_known))
        annotation = QUANTIFY.out.annotation
        tx2gene = QUANTIFY.out.targets.map { paths -> paths.tx2gene }
        study = QUANTIFY.out.folders.map { folders -> [folders] }.combine(rows.map { all -> [design(all)] })
        if (!known.transcripts || known.tx2gene) {
            BAYESTX_EVENTS(
                study.map { folders, sheet -> [[id: 'events'], sheet, folders] },
                QUANTIFY.out.targets.map { paths -> paths.gtf },
                QUANTIFY.out.targets.map { paths -> paths.transcripts },
                tx2gene,
            )
            events = BAYESTX_EVENTS.out.results.map { _meta, folder -> folder }
        }
    }

    def asked = counts || params.contrast || params.covariates || params.design || params.test || isOn(params.all_pairs)
    def comparable = study.filter { _folders, sheet -> asked || hasReplicatedConditions(sheet) }
    BAYESTX_DIFFEXPR(comparable.map { folders, sheet -> [[id: 'diffexpr'], sheet, folders] }, tx2gene, counts)
    BAYESTX_REPORT(
        study.map { folders, sheet -> [[id: 'report'], sheet, folders] },
        assembly,
        summaries,
        BAYESTX_DIFFEXPR.out.results.map { _meta, folder -> folder }.ifEmpty([]),
        annotation,
        events,
        known.transcripts,
    )
    if (!isOn(params.skip_multiqc)) {
        def tables = BAYESTX_REPORT.out.report.flatMap { _meta, paths -> paths }.filter { path -> path.name == 'multiqc' }
        MULTIQC(tables.combine(alignerLogs))
        MULTIQC.out.missing.subscribe { _flag -> log.warn('MultiQC is not installed, so there is no multiqc_report.html') }
    }
    BAYESTX_REPORT.out.versions.mix(versions).collectFile(name: 'versions.yml', sort: true, storeDir: "${params.outdir}/pipeline_info")
}
