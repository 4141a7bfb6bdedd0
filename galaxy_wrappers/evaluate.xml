<tool id="bayestx_evaluate" name="bayestx evaluate" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>scores an assembly, abundances or differential-expression calls</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
#import shlex
#if $what.subject == "assembly"
    bayestx evaluate assembly '$what.assembly'
        --reference '$what.reference'
    #if $what.truth
        --truth '$what.truth'
    #end if
    #if $what.sample
        --sample #echo shlex.join([$name.strip() for $name in str($what.sample).split(",")])#
    #end if
        --min-length $what.min_length
        @THREADS@
#elif $what.subject == "replicates"
    bayestx evaluate replicates
    #for $each in $what.assemblies
        '$each'
    #end for
        --min-length $what.min_length
        @THREADS@
#elif $what.subject == "quant"
    mkdir quant && tar -C quant -xf '$what.archive' &&
    bayestx evaluate quant quant
        --truth '$what.truth'
        --sample #echo shlex.quote(str($what.sample or ""))#
#else
    bayestx evaluate diffexpr '$what.result'
        --truth '$what.truth'
#end if
    -o out
    ]]></command>
    <inputs>
        <conditional name="what">
            <param name="subject" type="select" label="Score">
                <option value="assembly">An assembly, against known transcripts</option>
                <option value="replicates">Assemblies of replicates, against each other</option>
                <option value="quant">Abundances, against true counts</option>
                <option value="diffexpr">Differential-expression calls, against true changes</option>
            </param>
            <when value="assembly">
                <param name="assembly" type="data" format="gtf,gff3,fasta,fasta.gz" label="Assembly"/>
                <param argument="--reference" type="data" format="gtf,gff3,fasta,fasta.gz" label="Known transcripts" help="FASTA for a FASTA assembly, otherwise GTF or GFF3"/>
                <param argument="--truth" type="data" optional="true" format="tabular" label="Truth table" help="Only expressed transcripts are then correct"/>
                <expand macro="column_value" name="sample" label="Samples that were assembled" help="Columns of the truth table, separated by commas. Default: all"/>
                <param argument="--min-length" type="integer" min="0" value="300" label="Ignore shorter sequences of a FASTA assembly"/>
            </when>
            <when value="replicates">
                <param name="assemblies" type="data" multiple="true" min="2" format="gtf,gff3,fasta,fasta.gz" label="Assemblies"/>
                <param argument="--min-length" type="integer" min="0" value="300" label="Ignore shorter sequences of a FASTA assembly"/>
            </when>
            <when value="quant">
                <param name="archive" type="data" format="tar" label="Quantification archive" help="From bayestx quantify"/>
                <param argument="--truth" type="data" format="tabular" label="Truth table"/>
                <expand macro="column_value" name="sample" label="Sample" help="Its column in the truth table"/>
            </when>
            <when value="diffexpr">
                <param name="result" type="data" format="tabular" label="Calls" help="Columns transcript, log2fc and qvalue"/>
                <param argument="--truth" type="data" format="tabular" label="Truth table"/>
            </when>
        </conditional>
    </inputs>
    <outputs>
        <data name="metrics" format="json" from_work_dir="out/metrics.json" label="${tool.name} on ${on_string}: metrics"/>
        <collection name="tables" type="list" label="${tool.name} on ${on_string}: tables">
            <discover_datasets pattern="(?P&lt;designation&gt;.+)\.tsv" directory="out" format="tabular"/>
        </collection>
        <collection name="plots" type="list" label="${tool.name} on ${on_string}: plots">
            <discover_datasets pattern="(?P&lt;designation&gt;.+)\.png" directory="out" format="png"/>
        </collection>
    </outputs>
    <tests>
        <test expect_num_outputs="3">
            <conditional name="what">
                <param name="subject" value="assembly"/>
                <param name="assembly" value="assembly.gtf" ftype="gtf"/>
                <param name="reference" value="annotation.gtf" ftype="gtf"/>
                <param name="truth" value="truth.tsv" ftype="tabular"/>
                <param name="sample" value="A1, B1"/>
            </conditional>
            <expand macro="test_output_has" name="metrics" text="&quot;matched&quot;: [1-9]"/>
            <output_collection name="plots" type="list" count="6"/>
        </test>
        <test expect_num_outputs="3">
            <conditional name="what">
                <param name="subject" value="replicates"/>
                <param name="assemblies" value="assembly.gtf,annotation.gtf" ftype="gtf"/>
            </conditional>
            <expand macro="test_output_has" name="metrics" text="&quot;stable&quot;: [1-9]"/>
        </test>
        <test expect_num_outputs="3">
            <conditional name="what">
                <param name="subject" value="quant"/>
                <param name="archive" value="A1.tar" ftype="tar"/>
                <param name="truth" value="truth.tsv" ftype="tabular"/>
                <param name="sample" value="A1"/>
            </conditional>
            <expand macro="test_output_has" name="metrics" text="&quot;spearman&quot;: 0\.[5-9]"/>
        </test>
        <test expect_num_outputs="3">
            <conditional name="what">
                <param name="subject" value="diffexpr"/>
                <param name="result" value="calls.tsv" ftype="tabular"/>
                <param name="truth" value="truth.tsv" ftype="tabular"/>
            </conditional>
            <expand macro="test_output_has" name="metrics" text="average_precision"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Scores the results of bayestx or of any other tool.

A spliced transcript in a GTF is correct if its intron chain is a known one. A sequence in a FASTA
is correct if 90% of it aligns to 80% of a known transcript.

A truth table has the columns ``transcript``, ``gene``, ``log2fc`` and ``exclusive``, then each
sample's true fragment counts. ``bayestx simulate`` writes one.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
